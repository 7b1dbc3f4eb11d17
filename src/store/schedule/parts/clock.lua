-- The store's clock, on which leases end and subscriptions fall due: Redis's own, except that it never goes back.
-- Whatever Redis's clock is set back by is added to an offset, so no wait grows by that much. A step forward only
-- makes things due early. Processes give and get spans of time, so their own clocks play no part.

-- The clock's latest reading is noted this often, which bounds how far it can go back after all.
local NOTE_MS = 250

local function readClock()
  local time, noted = redis.call('TIME'), redis.call('HMGET', CLOCK, 'offset', 'latest')
  local redisTime = time[1] * 1000 + math.floor(time[2] / 1000)
  local offset, latest = tonumber(noted[1]) or 0, tonumber(noted[2]) or 0
  local now = math.max(redisTime + offset, latest)
  return { now = now, offset = now - redisTime, isNoted = now - redisTime == offset and now - latest < NOTE_MS }
end

local reading

-- For scripts that only read. Time stands still during a script.
local function peekClock()
  reading = reading or readClock()
  return reading.now
end

local function clock()
  local now = peekClock()
  if not reading.isNoted then
    write('HSET', CLOCK, 'offset', reading.offset, 'latest', now)
    reading.isNoted = true
  end
  return now
end
