-- Puts alerts into the index and takes them out. An alert's place is its time in thousandths of a millisecond, counted
-- on until it is free, so that places are unique and the alerts of one commit keep their order.
-- include record.lua
-- include terms.lua
local PLACES_PER_MS = 1000

-- Of one width, so that text sorts as numbers do.
local function placeAsText(place)
  return string.format('%016.0f', place)
end

local function placeOf(id)
  return tonumber(redis.call('ZSCORE', key('alerts'), id))
end

local function alertAt(place)
  return redis.call('ZRANGEBYSCORE', key('alerts'), place, place)[1]
end

local function freePlace(at)
  local first, last = at * PLACES_PER_MS, (at + 1) * PLACES_PER_MS - 1
  local taken = tonumber(redis.call('ZREVRANGEBYSCORE', key('alerts'), last, first, 'WITHSCORES', 'LIMIT', 0, 1)[2])
  if taken == last then return freePlace(at + 1) end
  return taken and taken + 1 or first
end

-- alert: ref, topic, by, terms. One that is on record already only gets the new terms.
local function putAlert(id, alert, at)
  local record, place, oldTerms = key('alert', id), placeOf(id), ''
  if place then
    oldTerms = redis.call('LINDEX', record, TERMS)
    write('LSET', record, TERMS, alert.terms)
  else
    place = freePlace(at)
    write('ZADD', key('alerts'), place, id)
    write('RPUSH', record, alert.ref, alert.topic or '', alert.by or '', alert.terms)
  end
  replaceEntries(oldTerms, alert.terms, ':' .. placeAsText(place))
end

local function forgetAlert(id)
  local place = placeOf(id)
  if not place then return end
  replaceEntries(redis.call('LINDEX', key('alert', id), TERMS), '', ':' .. placeAsText(place))
  write('ZREM', key('alerts'), id)
  write('DEL', key('alert', id))
end
