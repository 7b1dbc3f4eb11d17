-- One step of forgetting the idempotency keys of relayed events.
-- args: before, limit
-- Returns {found}.
local keys = redis.call('ZRANGEBYSCORE', key('relayed'), '-inf', args.before, 'LIMIT', 0, args.limit)
if #keys > 0 then write('ZREM', key('relayed'), unpack(keys)) end
return named({ found = #keys > 0 })
