-- A subscription's log holds `eventId:time` for each number from `first` to `count`. The time is that of the
-- event until it is settled, and of its settling from then on. A dead letter outlives its place in the log.
local function splitPointer(pointer)
  local eventId, time = string.match(pointer, '^(.*):(%d+)$')
  return eventId, tonumber(time)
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
local function releaseEvent(id, number, pointer)
  local event = key('event', (splitPointer(pointer)))
  for ref in string.gmatch(redis.call('HGET', event, 'refs') or '', '%S+') do
    if tonumber(redis.call('HGET', key('readers', ref), id)) == number then write('HDEL', key('readers', ref), id) end
  end
  if write('HINCRBY', event, 'holders', -1) <= 0 then write('DEL', event) end
end

-- Closes an event as delivered or as a dead letter. Doing it twice changes nothing more.
local function settle(id, settled, now)
  local subscription = key('subscription', id)
  local state = redis.call('HMGET', subscription, 'first', 'cursor')
  local first, cursor, number = tonumber(state[1]), tonumber(state[2]), settled.number
  local pointer = pointerAt(id, first, number)
  if not pointer then return end

  if number == cursor + 1 then
    write('HSET', subscription, 'cursor', number)
    write('LSET', key('log', id), number - first, (splitPointer(pointer)) .. ':' .. now)
    if number == first then write('ZADD', key('trim'), now, id) end
  elseif settled.resent or number < first then
    write('ZREM', key('resend', id), number)
  end

  local wasDead = number <= cursor and deadPointer(id, number)
  if settled.dead and not wasDead then
    write('ZADD', key('dead', id), number, pointer)
  elseif wasDead and not settled.dead then
    write('ZREM', key('dead', id), wasDead)
    if number < first then releaseEvent(id, number, pointer) end
  end
end
