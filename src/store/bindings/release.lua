-- Ends bindings at their host's wish, unless they have gone to another socket.
-- args: socket, ids, ending
-- include ../schedule/parts/due.lua
-- include parts/binding.lua
goOnWhenFull()
for _, id in ipairs(args.ids) do
  if socketOf(id) == args.socket then
    clearBinding(id, args.ending)
    markChanged(id)
  end
end
