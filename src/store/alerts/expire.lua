-- One bounded step of retention for alerts. One that is old enough goes as soon as nothing of it is kept any longer.
-- args: before, after (the place at which the last step ended), limit
-- Returns {found (whether any went), after (unless it has seen all that are old enough)}.
-- include ../waiting/parts/room.lua
local function isStillKept(id)
  return waitingNameOf(id) or redis.call('EXISTS', key('event', id), key('event', id .. 'c')) > 0
end

local from, to = '(' .. (args.after or 0), args.before * PLACES_PER_MS
local old = redis.call('ZRANGEBYSCORE', key('alerts'), from, to, 'WITHSCORES', 'LIMIT', 0, args.limit)
local found = false
for index = 1, #old, 2 do
  if not isStillKept(old[index]) then
    if not found then goOnWhenFull() end
    found = true
    forgetAlert(old[index])
  end
end
return named({ found = found, after = #old == 2 * args.limit and placeAsText(old[#old]) })
