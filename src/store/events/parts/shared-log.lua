-- Subscriptions that have the same filters and have fallen behind get their new pointers in one shared log. Such a
-- subscription's events are those of its own log, and then those of each of its shares: a shared log from some position
-- to its end. sharing.lua writes all this, and these functions read it.

-- The position at which a share begins, from 0, and the subscription's number for the event there.
local function splitShare(share)
  local position, number = string.match(share, '^(%d+) (%d+)$')
  return tonumber(position), tonumber(number)
end

local function shareOf(id, name)
  return splitShare(redis.call('HGET', key('sharers', name), id))
end

-- Nil if the subscription has no share.
local function lastSharedNumber(id)
  local name = redis.call('ZRANGE', key('shares', id), -1, -1)[1]
  if not name then return nil end
  local position, number = shareOf(id, name)
  return number + redis.call('LLEN', key('shared-log', name)) - position - 1
end

-- Adds a {number, pointer} to `entries` for each event in a range that lies beyond the subscription's own log.
local function addSharedEntries(entries, id, from, to)
  while from <= to do
    local name = redis.call('ZREVRANGEBYSCORE', key('shares', id), from, '-inf', 'LIMIT', 0, 1)[1]
    if not name then return end
    local position, number = shareOf(id, name)
    local pointers = redis.call('LRANGE', key('shared-log', name), position + from - number, position + to - number)
    if #pointers == 0 then return end
    for index, pointer in ipairs(pointers) do entries[#entries + 1] = { number = from + index - 1, pointer = pointer } end
    from = from + #pointers
  end
end

-- A spot is a shared log's name and a position in it, which is how an alert's record names all who wait for it there.
local function spotIn(name, position)
  return name .. ' ' .. position
end

local function splitSpot(spot)
  local name, position = string.match(spot, '^(%S+) (%d+)$')
  return name, tonumber(position)
end

-- Nil if the share begins later.
local function numberAt(position, share)
  local start, number = splitShare(share)
  return position >= start and number + position - start or nil
end

-- One subscription's number for the event at a spot, if it waits for it there.
local function sharedNumber(id, spot)
  local name, position = splitSpot(spot)
  local share = redis.call('HGET', key('sharers', name), id)
  return share and numberAt(position, share)
end

-- Adds a {subscription, number} to `deliveries` for each subscription that waits for the event at a spot.
local function addSharedDeliveries(deliveries, spot)
  local name, position = splitSpot(spot)
  local flat = redis.call('HGETALL', key('sharers', name))
  for index = 1, #flat, 2 do
    local number = numberAt(position, flat[index + 1])
    if number then deliveries[#deliveries + 1] = { subscription = flat[index], number = number } end
  end
end
