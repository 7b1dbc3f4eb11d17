-- One bounded step of a search, from newer alerts to older. With a name to look for, it sees only that name's alerts.
-- args: names (for each, what its terms may start with), topic, subscription (an id or an owner), state, since, until,
--       before (a place), count, work (how many alerts and deliveries it may look at)
-- Returns {alerts, before (the place from which to go on, unless nothing is left), isFull (a further alert matches)}.
-- include parts/keyed.lua
-- include parts/standing.lua
local BATCH = 100
local oldest = args.since * PLACES_PER_MS

-- The terms may be of several values, as a patient has a number and an id.
local function placesNamed(starts, before)
  local places, seen = {}, {}
  for _, term in ipairs(starts) do
    local set, start = homeOf(term)
    local from, to = '(' .. start .. ':' .. placeAsText(before), '[' .. start .. ':' .. placeAsText(oldest)
    for _, entry in ipairs(redis.call('ZREVRANGEBYLEX', set, from, to, 'LIMIT', 0, BATCH)) do
      local place = tonumber(string.sub(entry, #start + 2))
      if not seen[place] then places[#places + 1] = place end
      seen[place] = true
    end
  end
  table.sort(places, function(a, b) return a > b end)
  return { unpack(places, 1, math.min(#places, BATCH)) }
end

local function placesBefore(before)
  if args.names[1] then return placesNamed(args.names[1], before) end
  local places = {}
  local flat = redis.call('ZREVRANGEBYSCORE', key('alerts'), before - 1, oldest, 'WITHSCORES', 'LIMIT', 0, BATCH)
  for index = 2, #flat, 2 do places[index / 2] = tonumber(flat[index]) end
  return places
end

local function isFor(wanted, deliveries)
  for _, delivery in ipairs(deliveries) do
    if delivery.subscription == wanted or subscriberOf(delivery.subscription).owner == wanted then return true end
  end
  return false
end

local function isWanted(alert)
  for _, starts in ipairs(args.names) do
    if not havingAnyOf(starts)(alert.terms) then return false end
  end
  return (alert.state == args.state or (not args.state and alert.state ~= 'given-up'))
    and (not args.topic or alert.topic == args.topic or alert.topic == '')
    and (not args.subscription or isFor(args.subscription, alert.deliveries))
end

local before = math.min(tonumber(args.before) or math.huge, (args['until'] + 1) * PLACES_PER_MS)
local alerts, work = {}, 0
repeat
  local places = placesBefore(before)
  for _, place in ipairs(places) do
    if work >= args.work then return named({ alerts = alerts, before = placeAsText(before) }) end
    local alert = readAlert(alertAt(place), place)
    work = work + 1 + #alert.deliveries
    if isWanted(alert) then
      -- A full page ends only at a further match, so that the last page is known to be the last.
      if #alerts == args.count then return named({ alerts = alerts, before = placeAsText(before), isFull = true }) end
      alerts[#alerts + 1] = describeAlert(alert)
    end
    before = place
  end
until #places < BATCH
return named({ alerts = alerts })
