-- A subscription's log holds `eventId:time` for each number from `first` on. The time is the event's, unless it was
-- dated anew on delivery. A dead letter outlives its place in the log.
local function splitPointer(pointer)
  local eventId, time = string.match(pointer, '^(%x+):(%d+)$')
  return eventId, tonumber(time)
end

local function eventCount(id, first)
  return first - 1 + redis.call('LLEN', key('log', id))
end

local function deadPointer(id, number)
  return redis.call('ZRANGEBYSCORE', key('dead', id), number, number)[1]
end

local function firstResend(id)
  return tonumber(redis.call('ZRANGE', key('resend', id), 0, 0)[1])
end

local function pointerAt(id, first, number)
  if number < first then return deadPointer(id, number) end
  return redis.call('LINDEX', key('log', id), number - first)
end

-- Gives up one subscription's hold on an event. The last holder removes it.
local function releaseEvent(pointer)
  local eventId = splitPointer(pointer)
  local event = key('event', eventId)
  if write('HINCRBY', event, 'holders', -1) > 0 then return end
  for ref in string.gmatch(redis.call('HGET', event, 'refs') or '', '%S+') do write('SREM', key('carriers', ref), eventId) end
  write('DEL', event)
end
