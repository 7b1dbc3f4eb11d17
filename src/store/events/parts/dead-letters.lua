-- A subscription's dead letters, and when each is offered again. Three sets hold their pointers, each within the one
-- before: `dead` has all, `rejected` those that no operator set aside, and `reoffers` those that have a next try.
-- include log.lua
-- include ../../schedule/parts/due.lua

local function addDeadLetter(id, at, number, pointer)
  write('ZADD', key('dead', id), number, pointer)
  if number < at.first then retainEvent(pointer) end
end

-- `fields` is what the same step changes. Its error, or else the stored one, is the last that the subscription met.
local function noteCause(id, number, fate, fields)
  local text = fields.errorText or ''
  if text == '' then text = redis.call('HGET', key('subscription', id), 'errorText') end
  write('HSET', key('causes', id), number, fate .. ' ' .. text)
end

local function stopOffering(id, pointer)
  write('ZREM', key('rejected', id), pointer)
  write('ZREM', key('reoffers', id), pointer)
end

local function removeDeadLetter(id, at, number, pointer)
  write('ZREM', key('dead', id), pointer)
  write('HDEL', key('causes', id), number)
  stopOffering(id, pointer)
  if number < at.first then releaseEvent(pointer) end
end

local function scheduleRedrive(id, pointer, offersMade, inMs)
  write('ZADD', key('rejected', id), offersMade, pointer)
  if inMs == NOT_DUE then write('ZREM', key('reoffers', id), pointer) else write('ZADD', key('reoffers', id), clock() + inMs, pointer) end
end

-- While the endpoint fails, all dead letters together get one try for each wait.
local function postponeRedrives(id, forMs)
  write('HSET', key('subscription', id), 'noReofferBefore', clock() + forMs)
end

-- Dead letters that one script makes due: about a millisecond of Redis's time.
local REDRIVE_STEP = 250

-- One step of `redriveAll`. It leaves one due if any is left, so that the attempt at that one takes the next step.
local function redriveFrom(id, number)
  local subscription, hasDue = key('subscription', id), false
  repeat
    local step = entriesOf({ 'dead' }, id, number, '+inf', REDRIVE_STEP)
    for _, entry in ipairs(step) do
      if redis.call('ZSCORE', key('rejected', id), entry.pointer) then
        write('ZADD', key('reoffers', id), entry.number, entry.pointer)
        hasDue = true
      end
    end
    if #step < REDRIVE_STEP then return write('HDEL', subscription, 'reofferFrom') end
    number = step[#step].number + 1
  until hasDue
  write('HSET', subscription, 'reofferFrom', number)
end

local function goOnRedriving(id)
  local number = redis.call('HGET', key('subscription', id), 'reofferFrom')
  if number then redriveFrom(id, number) end
end

-- Makes every rejected one due, also those that were given up. As a time, its number is long past, and keeps them in order.
local function redriveAll(id)
  postponeRedrives(id, 0)
  redriveFrom(id, 1)
end

-- The dead letter whose try comes first, as the named fields {number, eventId, offersMade, inMs}, or nil.
local function nextRedrive(id)
  for rank = 0, math.huge do
    local pointer, due = unpack(redis.call('ZRANGE', key('reoffers', id), rank, rank, 'WITHSCORES'))
    if not pointer then return nil end
    -- A release that knew only `dead` may have delivered it, during a rolling upgrade.
    local number = tonumber(redis.call('ZSCORE', key('dead', id), pointer))
    if number then
      local offersMade = tonumber(redis.call('ZSCORE', key('rejected', id), pointer))
      due = math.max(due, redis.call('HGET', key('subscription', id), 'noReofferBefore') or 0)
      return named({ number = number, eventId = splitPointer(pointer), offersMade = offersMade, inMs = math.max(0, due - peekClock()) })
    end
  end
end
