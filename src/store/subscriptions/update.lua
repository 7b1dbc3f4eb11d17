-- A change by a subscriber or an operator.
-- args: now, id, revision, fields, setAside (the number of the event that is next in line, to become a dead letter)
-- Returns 'stale' if the subscription has changed since it was read, 'wake' if a worker must be woken, else 'ok'.
-- include ../events/parts/log.lua
-- include parts/state.lua
-- include ../schedule/parts/mark-changed.lua
local at, resend = positionOf(args.id), firstResend(args.id)
if at.revision ~= args.revision or (args.setAside and args.setAside ~= (resend or at.cursor + 1)) then return 'stale' end

if args.setAside then settle(args.id, at, { number = args.setAside, dead = true, resent = resend }, args.fields) end
writeState(args.id, args.fields)
return markChanged(args.id) and 'wake' or 'ok'
