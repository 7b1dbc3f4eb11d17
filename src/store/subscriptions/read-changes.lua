-- Tells a process which subscriptions it must read again to bring its index of filters up to date.
-- args: since (a version of the subscription index), limit
-- Returns {version, ids (of those that have changed; absent if the whole index must be read)}.
local state = redis.call('HMGET', key('roster'), 'version', 'floor')
local version, floor = tonumber(state[1]) or 0, tonumber(state[2]) or 0
if args.since <= floor or args.since > version then return named({ version = version }) end
local ids = redis.call('ZRANGEBYSCORE', key('changes'), args.since + 1, '+inf', 'LIMIT', 0, args.limit + 1)
return named({ version = version, ids = #ids <= args.limit and ids })
