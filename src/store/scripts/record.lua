-- Records a step of a worker's turn and, in the same round trip, hands it the next event or ends the turn.
-- args: now, id, lease, revision, fields, settled {number, dead, resent},
--       dueIfIdle and dueIfWaiting (absent: keep the lease; 0: release it, with nothing due)
-- Returns {'lost'}, {'stale'}, {'released', due} or {'held', what waits}.
-- Uses: log, lease
local subscription = key('subscription', args.id)
local lease, revision = unpack(redis.call('HMGET', subscription, 'lease', 'revision'))
if lease ~= args.lease then return { 'lost' } end
if tonumber(revision) ~= args.revision then return { 'stale' } end

writeFields(subscription, args.fields)
if args.settled then settle(args.id, args.settled, args.now) end

-- Looking and releasing are one step, so an event committed during the turn is never left behind.
local waiting = waitingFor(args.id)
local due = args.dueIfIdle
if #waiting > 0 then due = args.dueIfWaiting end
if not due then return { 'held', waiting } end

write('HDEL', subscription, 'lease')
if due > 0 then write('ZADD', key('due'), due, args.id) else write('ZREM', key('due'), args.id) end
return { 'released', due }
