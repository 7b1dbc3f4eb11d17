-- One step of forgetting which events have been relayed.
-- args: before, limit
-- Returns {found}.
local marks = redis.call('ZRANGEBYSCORE', key('relayed'), '-inf', args.before, 'LIMIT', 0, args.limit)
if #marks > 0 then write('ZREM', key('relayed'), unpack(marks)) end
return named({ found = #marks > 0 })
