-- A change by a subscriber or an operator.
-- args: now, id, revision, fields, setAside (the number of the event that is next in line, to become a dead letter), events
-- Returns {stale (it has changed since it was read), due (if a worker must be woken), toWake, wakeAt}.
-- include ../bindings/parts/binding.lua
-- include ../events/parts/line.lua
-- include ../schedule/parts/due.lua
-- include parts/state.lua
-- include parts/tell.lua
goOnWhenFull()
local at = positionOf(args.id)
if at.revision ~= args.revision then return named({ stale = true }) end

if args.setAside then
  local blocking = nextInLine(args.id, at)
  if not blocking or blocking.number ~= args.setAside then return named({ stale = true }) end
  blocking.fate = 'set-aside'
  settle(args.id, at, blocking, args.fields)
end
if args.fields.channelType == 'rest-hook' then endBinding(args.id, 'rest-hook') end
writeState(args.id, args.fields)
return tellOwner({ due = markChanged(args.id) })
