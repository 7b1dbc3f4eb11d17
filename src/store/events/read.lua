-- Reads a range of one subscription's events, dead letters included.
-- args: id, from, to, limit, maxBytes
-- Returns {number, eventId, sealed} for the kept events in that range, in order, until a bound is reached.
-- include parts/log.lua
local first = tonumber(redis.call('HGET', key('subscription', args.id), 'first'))
if not first then return {} end

local events, bytes = {}, 0
for _, entry in ipairs(keptEntries(args.id, first, args.from, args.to, args.limit)) do
  if bytes >= args.maxBytes then break end
  local eventId = splitPointer(entry.pointer)
  local sealed = redis.call('HGET', key('event', eventId), 'sealed')
  events[#events + 1] = named({ number = entry.number, eventId = eventId, sealed = sealed })
  bytes = bytes + #sealed
end
return events
