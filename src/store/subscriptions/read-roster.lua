-- args: since (a roster version)
-- Returns {version, 1 if the list is the whole roster, ids that have changed}.
local state = redis.call('HMGET', key('roster'), 'version', 'floor')
local version, floor = tonumber(state[1]) or 0, tonumber(state[2]) or 0
if args.since <= floor or args.since > version then return { version, 1, redis.call('SMEMBERS', key('subscriptions')) } end
return { version, 0, redis.call('ZRANGEBYSCORE', key('changes'), args.since + 1, '+inf') }
