-- Takes or keeps a lock that one process at a time should have.
-- args: key, holder, isRenewal, forMs
-- Returns {taken}.
goOnWhenFull()
local holder = redis.call('GET', args.key)
if holder ~= args.holder and (holder or args.isRenewal) then
  -- Expiry follows Redis's own clock. If that was set back, a dead holder would keep the lock for as long.
  if redis.call('PTTL', args.key) > args.forMs then redis.call('PEXPIRE', args.key, args.forMs) end
  return named({ taken = false })
end
redis.call('SET', args.key, args.holder, 'PX', args.forMs)
return named({ taken = true })
