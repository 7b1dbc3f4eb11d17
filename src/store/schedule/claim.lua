-- Takes the lease, or reads the subscription anew under a lease already held.
-- args: now, id, lease, leaseMs
-- Returns nil if the subscription is gone or another worker has it, else {its fields, its count of events, the owner's expiry or -1, what waits}.
-- include ../events/parts/log.lua
-- include ../subscriptions/parts/state.lua
-- include parts/lease.lua
local subscription = key('subscription', args.id)
local status, owner, lease, leaseUntil = unpack(redis.call('HMGET', subscription, 'status', 'owner', 'lease', 'leaseUntil'))
if not status or status == 'deleted' then return nil end
if lease and lease ~= args.lease and tonumber(leaseUntil) > clock() then return nil end

extendLease(args.id)
write('SREM', key('idle'), args.id)
local at = positionOf(args.id)
return {
  redis.call('HGETALL', subscription),
  eventCount(args.id, at.first),
  tonumber(redis.call('HGET', key('owners'), owner)) or -1,
  nextInLine(args.id, at, firstResend(args.id)),
}
