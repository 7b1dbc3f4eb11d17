-- Tells how long ago any worker last finished a sweep.
-- Returns {ageMs}, which is absent if none ever has.
-- include parts/clock.lua
local sweptAt = redis.call('GET', LAST_SWEEP)
return named({ ageMs = sweptAt and math.max(0, peekClock() - sweptAt) })
