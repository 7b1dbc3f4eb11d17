-- Opens, updates or ends entries of the waiting room, where no event goes with that.
-- args: now, changes (as `applyChanges` takes them)
-- Returns {isDone (unless an entry has changed since it was read)}.
-- include ../alerts/parts/keyed.lua
-- include parts/room.lua
if not areAsRead(args.changes) then return named({}) end
goOnWhenFull()
registerTenant()
applyChanges(args.changes, args.now)
return named({ isDone = true })
