-- Reads a range of one subscription's events, dead letters included.
-- args: id, from, to, limit, maxBytes
-- Returns {number, eventId, sealed} for the kept events in that range, in order, until a bound is reached.
-- include parts/log.lua
local first = tonumber(redis.call('HGET', key('subscription', args.id), 'first'))
if not first then return {} end

local events, bytes = {}, 0
local function add(number, pointer)
  if #events >= args.limit or bytes >= args.maxBytes then return end
  local eventId = splitPointer(pointer)
  local sealed = redis.call('HGET', key('event', eventId), 'sealed')
  events[#events + 1] = named({ number = number, eventId = eventId, sealed = sealed })
  bytes = bytes + #sealed
end

for _, entry in ipairs(entriesOf({ 'dead', 'redelivered' }, args.id, args.from, math.min(args.to, first - 1), args.limit)) do
  add(entry.number, entry.pointer)
end

local from = math.max(args.from, first)
local to = math.min(args.to, from + args.limit - 1)
if from <= to then
  for index, pointer in ipairs(redis.call('LRANGE', key('log', args.id), from - first, to - first)) do
    add(from + index - 1, pointer)
  end
end
return events
