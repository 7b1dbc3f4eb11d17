-- Tells a process which subscriptions it must read again to bring its index of filters up to date.
-- args: since (a roster version)
-- Returns {version, ids, complete (the ids are the whole roster, not the changes)}.
local state = redis.call('HMGET', key('roster'), 'version', 'floor')
local version, floor = tonumber(state[1]) or 0, tonumber(state[2]) or 0
if args.since <= floor or args.since > version then
  return named({ version = version, ids = redis.call('SMEMBERS', key('subscriptions')), complete = true })
end
return named({ version = version, ids = redis.call('ZRANGEBYSCORE', key('changes'), args.since + 1, '+inf') })
