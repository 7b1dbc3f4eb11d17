-- A subscription's log holds `eventId:time` for each number from `first` on. The time is the event's, unless it was
-- dated anew on delivery. Dead letters and redelivered events outlive their place in the log.
-- include shared-log.lua
local function splitPointer(pointer)
  local eventId, time = string.match(pointer, '^(%x+):(%d+)$')
  return eventId, tonumber(time)
end

local function ownCount(id, first)
  return first - 1 + redis.call('LLEN', key('log', id))
end

local function eventCount(id, first)
  return lastSharedNumber(id) or ownCount(id, first)
end

local function deadPointer(id, number)
  return redis.call('ZRANGEBYSCORE', key('dead', id), number, number)[1]
end

local function redeliveredPointer(id, number)
  return redis.call('ZRANGEBYSCORE', key('redelivered', id), number, number)[1]
end

-- The first {number, pointer} in a range of the given sets, which are of the kinds `dead` and `redelivered`.
local function entriesOf(kinds, id, from, to, limit)
  local entries, seen = {}, {}
  for _, kind in ipairs(kinds) do
    local flat = redis.call('ZRANGEBYSCORE', key(kind, id), from, to, 'WITHSCORES', 'LIMIT', 0, limit)
    for index = 1, #flat, 2 do
      local number = tonumber(flat[index + 1])
      if not seen[number] then entries[#entries + 1] = { number = number, pointer = flat[index] } end
      seen[number] = true
    end
  end
  table.sort(entries, function(a, b) return a.number < b.number end)
  return { unpack(entries, 1, math.min(#entries, limit)) }
end

-- The first {number, pointer} in a range of all the events that a subscription has kept.
local function keptEntries(id, first, from, to, limit)
  local entries = entriesOf({ 'dead', 'redelivered' }, id, from, math.min(to, first - 1), limit)
  from = math.max(from, first)
  to = math.min(to, from + limit - #entries - 1)
  if from > to then return entries end
  local own = redis.call('LRANGE', key('log', id), from - first, to - first)
  for index, pointer in ipairs(own) do entries[#entries + 1] = { number = from + index - 1, pointer = pointer } end
  addSharedEntries(entries, id, from + #own, to)
  return entries
end

local function firstResend(id)
  return tonumber(redis.call('ZRANGE', key('resend', id), 0, 0)[1])
end

-- For an event that is settled, or next in line.
local function pointerAt(id, first, number)
  if number < first then return deadPointer(id, number) or redeliveredPointer(id, number) end
  return redis.call('LINDEX', key('log', id), number - first)
end

-- An event is kept for as long as something refers to it, which its field `holders` counts: a place in a log, a dead letter that has outlived that, or a redelivery.
local function retainEvent(pointer)
  write('HINCRBY', key('event', (splitPointer(pointer))), 'holders', 1)
end

local function dropFromCarriers(eventId)
  local refs = redis.call('HGET', key('event', eventId), 'refs') or ''
  for ref in string.gmatch(refs, '%S+') do write('SREM', key('carriers', ref), eventId) end
end

local function releaseEvent(pointer)
  local eventId = splitPointer(pointer)
  local event = key('event', eventId)
  if write('HINCRBY', event, 'holders', -1) > 0 then return end
  dropFromCarriers(eventId)
  write('DEL', event)
end
