-- Extends the leases of turns that wait for their receivers.
-- args: leaseMs, items [{id, holder}]
-- Returns as JSON, for each {held, eventWaits}.
-- include ../events/parts/line.lua
-- include ../subscriptions/parts/state.lua
-- include parts/batch.lua
-- include parts/lease.lua
local function renew(id, holder)
  local at = positionOf(id)
  if at.holder ~= holder then return { held = false, eventWaits = false } end
  extendLease(id, holder)
  return { held = true, eventWaits = nextInLine(id, at) ~= nil }
end

goOnWhenFull()
return cjson.encode(answerEach(function(item) return renew(item.id, item.holder) end))
