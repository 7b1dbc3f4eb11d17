-- Tells a host which of a socket's bindings have been ended elsewhere, and why.
-- args: socket, ids
-- Returns {id, ending} for each of those.
local ended = {}
for _, id in ipairs(args.ids) do
  local socket, ending = unpack(redis.call('HMGET', key('subscription', id), 'socket', 'ending'))
  if socket ~= args.socket then
    -- A store that has lost its last writes may know nothing of the binding.
    ended[#ended + 1] = named({ id = id, ending = socket and socket ~= '' and 'taken-over' or ending or 'lapsed' })
  end
end
return ended
