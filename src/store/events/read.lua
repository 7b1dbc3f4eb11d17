-- Reads a range of one subscription's events, dead letters included.
-- args: id, from, to, limit, maxBytes
-- Returns {number, eventId, and sealed or, if it is erased, at} for the kept events in that range, in order, until a bound is reached.
-- include parts/erased.lua
local first = tonumber(redis.call('HGET', key('subscription', args.id), 'first'))
if not first then return {} end

local isAnyBeingErased = redis.call('EXISTS', key('erasing')) == 1
local events, bytes = {}, 0
for _, entry in ipairs(keptEntries(args.id, first, args.from, args.to, args.limit)) do
  if bytes >= args.maxBytes then break end
  local eventId = splitPointer(entry.pointer)
  local event = key('event', eventId)
  local sealed = not (isAnyBeingErased and isErasedFor(args.id, entry.number, eventId)) and redis.call('HGET', event, 'sealed')
  local at = not sealed and tonumber(redis.call('HGET', event, 'at'))
  events[#events + 1] = named({ number = entry.number, eventId = eventId, sealed = sealed, at = at })
  bytes = bytes + #(sealed or '')
end
return events
