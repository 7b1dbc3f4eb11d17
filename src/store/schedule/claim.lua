-- Takes the lease, or reads the subscription anew under a lease already held.
-- args: id, holder, leaseMs, noticeMs
-- Returns nil if the subscription is gone or another worker has it, else the fields of `describe`, with {waiting, reoffer}.
-- include ../events/parts/line.lua
-- include ../subscriptions/parts/state.lua
-- include parts/lease.lua
goOnWhenFull()
local status, holder = unpack(redis.call('HMGET', key('subscription', args.id), 'status', 'lease'))
if not status or status == 'deleted' then return nil end
if holder and holder ~= args.holder and not isAbandoned(args.id) then return nil end

extendLease(args.id)
write('SREM', key('idle'), args.id)
local at = positionOf(args.id)
local reply, waiting = describe(args.id, at), nextInLine(args.id, at)
reply.waiting = waiting and named(waiting)
reply.reoffer = nextReoffer(args.id)
return named(reply)
