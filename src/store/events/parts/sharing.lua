-- Puts off the appends to subscriptions that have fallen behind, so that hundreds of them cost a commit little more than one.
-- Two invariants hold: a shared log only grows by an event that is owed to all its sharers, and a subscription's next
-- event is always in its own log. Its field `sharing` names its latest shared log, and `kin` is the hash of its filters.
-- include ../../alerts/parts/record.lua
-- include log.lua

-- A share is taken over in one step, which this bounds to about a millisecond.
local MAX_SHARED_LENGTH = 250

-- With fewer subscribers to an event, or fewer events waiting, sharing costs more than it saves.
local MIN_AUDIENCE, MIN_BACKLOG = 10, 16

-- The backfill gives each of a subscription's events its pair, and so would double those that are taken over later.
local function shouldStartSharing(subscriber, audience)
  return audience >= MIN_AUDIENCE and subscriber.filterHash ~= ''
    and ownCount(subscriber.id, subscriber.first) - subscriber.cursor >= MIN_BACKLOG and isBackfilled()
end

-- The sharers of a log, if it can take an event. One that cannot is closed for good, since some of them now move on.
local function sharersIfOpen(name, isOwed)
  if redis.call('SISMEMBER', key('open-logs'), name) == 0 then return nil end
  local sharers = redis.call('HKEYS', key('sharers', name))
  local staysOpen = redis.call('LLEN', key('shared-log', name)) < MAX_SHARED_LENGTH
  for _, id in ipairs(sharers) do staysOpen = staysOpen and isOwed[id] end
  if staysOpen then return sharers end
  write('SREM', key('open-logs'), name)
end

local function join(subscriber, number, name, position)
  write('HSET', key('sharers', name), subscriber.id, position .. ' ' .. number)
  write('ZADD', key('shares', subscriber.id), number, name)
  write('HSET', key('subscription', subscriber.id), 'sharing', name)
end

-- Appends a pointer for those that share a log. Returns the others, as {id, first}.
local function appendShared(pointer, subscriptions)
  local isOwed, logOfFilters, alone, joining = {}, {}, {}, {}
  for _, id in ipairs(subscriptions) do isOwed[id] = true end

  local function appendTo(name)
    local position = write('RPUSH', key('shared-log', name), pointer) - 1
    addPairs(alertOf(pointer), SHARED, spotIn(name, position))
    logOfFilters[string.match(name, '^%x*')] = { name = name, position = position }
  end

  local function place(id)
    local first, cursor, filterHash, latest = unpack(redis.call('HMGET', key('subscription', id), 'first', 'cursor', 'kin', 'sharing'))
    local subscriber = { id = id, first = first, cursor = cursor, filterHash = filterHash or '' }
    local sharers = latest and sharersIfOpen(latest, isOwed)
    if sharers then
      appendTo(latest)
      for _, sharer in ipairs(sharers) do isOwed[sharer] = nil end
    elseif latest or shouldStartSharing(subscriber, #subscriptions) then joining[#joining + 1] = subscriber
    else alone[#alone + 1] = subscriber end
  end

  for _, id in ipairs(subscriptions) do
    if isOwed[id] then place(id) end
  end
  for _, subscriber in ipairs(joining) do
    local filterHash, number = subscriber.filterHash, eventCount(subscriber.id, subscriber.first) + 1
    if not logOfFilters[filterHash] then
      -- No subscription has a number twice, so no name comes again.
      local name = filterHash .. '-' .. subscriber.id .. '-' .. number
      write('SADD', key('open-logs'), name)
      appendTo(name)
    end
    join(subscriber, number, logOfFilters[filterHash].name, logOfFilters[filterHash].position)
  end
  return alone
end

-- Makes up for the appends that were put off in one shared log. The last to leave removes it.
local function takeOver(id, first, name)
  local pointers = redis.call('LRANGE', key('shared-log', name), (shareOf(id, name)), -1)
  local before = first - 1 + write('RPUSH', key('log', id), unpack(pointers)) - #pointers
  for index, pointer in ipairs(pointers) do addPairs(alertOf(pointer), id, before + index) end
  write('ZREM', key('shares', id), name)
  write('HDEL', key('sharers', name), id)
  if redis.call('EXISTS', key('sharers', name)) == 1 then return end
  write('DEL', key('shared-log', name))
  write('SREM', key('open-logs'), name)
end

-- For a subscription that is sharing: once it is through its own log, that gets its next share.
local function refillLog(id, first, through)
  if through < ownCount(id, first) then return end
  local name, later = unpack(redis.call('ZRANGE', key('shares', id), 0, 1))
  takeOver(id, first, name)
  if not later then write('HDEL', key('subscription', id), 'sharing') end
end
