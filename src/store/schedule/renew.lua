-- Extends a lease while its holder waits for a receiver.
-- args: id, holder, leaseMs
-- Returns {held, eventWaits}.
-- include ../events/parts/line.lua
-- include ../subscriptions/parts/state.lua
-- include parts/lease.lua
goOnWhenFull()
local at = positionOf(args.id)
if at.holder ~= args.holder then return named({ held = false }) end

extendLease(args.id)
return named({ held = true, eventWaits = nextInLine(args.id, at) ~= nil })
