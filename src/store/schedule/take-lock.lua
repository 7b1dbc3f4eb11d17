-- Takes, keeps or releases a lock that one process at a time should have.
-- args: key, holder, isRenewal, forMs (0 to release it)
-- Returns {taken}.
goOnWhenFull()
local holder = redis.call('GET', args.key)
if holder ~= args.holder and (holder or args.isRenewal) then
  -- Expiry follows Redis's own clock. If that was set back, a dead holder would keep the lock for as long.
  if args.forMs > 0 and redis.call('PTTL', args.key) > args.forMs then redis.call('PEXPIRE', args.key, args.forMs) end
  return named({ taken = false })
end
if args.forMs == 0 then redis.call('DEL', args.key) else redis.call('SET', args.key, args.holder, 'PX', args.forMs) end
return named({ taken = true })
