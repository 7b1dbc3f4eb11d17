-- A subscription's line holds the relayed events that it waits for, by their place in `relay-holds`.
-- No relayed event enters its log while an earlier one stands in its line. Whoever leaves a line makes the next one due.
local function isBehindAnother(subscription, place)
  return redis.call('ZCOUNT', key('relay-line', subscription), '-inf', '(' .. place) > 0
end

local function leaveLine(subscription, id)
  local line = key('relay-line', subscription)
  if write('ZREM', line, id) == 0 then return end
  local first = redis.call('ZRANGE', line, 0, 0)[1]
  if first then write('ZADD', key('relay-due'), 0, first) end
end

local function waitingFor(id)
  return string.gmatch(redis.call('HGET', key('relay-held', id), 'waiting') or '', '%S+')
end

local function removeHold(id)
  write('DEL', key('relay-held', id))
  write('ZREM', key('relay-holds'), id)
  write('ZREM', key('relay-due'), id)
end
