-- Reads a page of what one subscription has not been given: its dead letters, and then the events that wait.
-- args: id, offset, count
-- Returns {total, entries [{alert, ref, at, delivery}]}.
-- include parts/standing.lua
local subscriber = subscriberOf(args.id)
if subscriber.isDeleted then return named({ total = 0, entries = {} }) end

local entries = {}
local function add(number, pointer)
  local eventId, time = splitPointer(pointer)
  local place = placeOf(alertOf(eventId))
  entries[#entries + 1] = named({
    alert = alertOf(eventId),
    ref = string.match(redis.call('HGET', key('event', eventId), 'refs'), '^%S*'),
    at = place and math.floor(place / PLACES_PER_MS) or time,
    delivery = describeDelivery({ subscription = args.id, number = number }),
  })
end

local dead = redis.call('ZRANGE', key('dead', args.id), args.offset, args.offset + args.count - 1, 'WITHSCORES')
for index = 1, #dead, 2 do add(tonumber(dead[index + 1]), dead[index]) end

local deadCount = redis.call('ZCARD', key('dead', args.id))
local from = subscriber.cursor + 1 + math.max(0, args.offset - deadCount)
local room = args.count - #entries
if room > 0 then
  for _, entry in ipairs(keptEntries(args.id, subscriber.first, from, math.huge, room)) do add(entry.number, entry.pointer) end
end
return named({ total = deadCount + eventCount(args.id, subscriber.first) - subscriber.cursor, entries = entries })
