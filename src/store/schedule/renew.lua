-- args: now, id, lease, leaseMs
-- Returns nil if the lease is lost, else what is next in line.
-- include ../events/parts/log.lua
-- include ../subscriptions/parts/state.lua
-- include parts/lease.lua
local at = positionOf(args.id)
if at.lease ~= args.lease then return nil end

extendLease(args.id)
return nextInLine(args.id, at, firstResend(args.id))
