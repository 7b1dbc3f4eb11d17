-- Works out where an alert and each of its deliveries stand. A subscription's cursor and dead letters are the truth
-- for as long as it exists; after its deletion, only a delivery on record counts.
-- include ../../waiting/parts/room.lua
-- include ../../events/parts/erased.lua
-- include ../../schedule/parts/clock.lua
local subscribers = {}
local isAnyBeingErased = redis.call('EXISTS', key('erasing')) == 1

local function subscriberOf(id)
  if not subscribers[id] then
    local state = redis.call('HMGET', key('subscription', id), 'owner', 'status', 'first', 'cursor', 'noReofferBefore',
      'oddAnswer', 'oddFrom', 'oddTo')
    subscribers[id] = {
      owner = state[1],
      isDeleted = not state[2] or state[2] == 'deleted',
      first = tonumber(state[3]),
      cursor = tonumber(state[4]),
      noReofferBefore = tonumber(state[5]) or 0,
      oddAnswer = state[6],
      oddFrom = tonumber(state[7]) or 0,
      oddTo = tonumber(state[8]) or 0,
      hasDeadLetters = redis.call('EXISTS', key('dead', id)) == 1,
    }
  end
  return subscribers[id]
end

-- One of 'delivered', 'waiting', 'dead', 'dropped' (by a deletion), 'held' and 'given-up'.
local function standingOf(delivery)
  local id, number = delivery.subscription, delivery.number
  local subscriber = subscriberOf(id)
  if number == GIVEN_UP then return 'given-up' end
  if subscriber.isDeleted then return delivery.deliveredAt and 'delivered' or 'dropped' end
  if not number then return 'held' end
  if number > subscriber.cursor then return 'waiting' end
  return subscriber.hasDeadLetters and deadPointer(id, number) and 'dead' or 'delivered'
end

-- As `storedDelivery` in stored-alert.ts reads it.
local function describeDelivery(delivery)
  local id, number = delivery.subscription, delivery.number
  local subscriber = subscriberOf(id)
  delivery.standing = standingOf(delivery)
  delivery.owner, delivery.deleted = subscriber.owner, subscriber.isDeleted
  if not subscriber.isDeleted and (delivery.standing == 'delivered' or delivery.standing == 'dead') then
    delivery.isKept = number >= subscriber.first or pointerAt(id, subscriber.first, number) ~= nil
    delivery.isErased = delivery.isKept and isAnyBeingErased
      and isErasedFor(id, number, (splitPointer(pointerAt(id, subscriber.first, number))))
    delivery.isQueued = redis.call('ZSCORE', key('resend', id), number) ~= false
  end
  if delivery.standing == 'delivered' and number and number >= subscriber.oddFrom and number <= subscriber.oddTo then
    delivery.oddAnswer = subscriber.oddAnswer
  end
  if delivery.standing == 'dead' then
    local due = redis.call('ZSCORE', key('reoffers', id), deadPointer(id, number))
    delivery.cause = redis.call('HGET', key('causes', id), number)
    delivery.redriveInMs = due and math.max(due, subscriber.noReofferBefore) - peekClock()
  end
  return named(delivery)
end

local function deliveriesIn(id, record)
  local deliveries, deliveredAt = {}, {}
  for at = PAIRS + 1, #record, 2 do
    local name, value = record[at], tonumber(record[at + 1])
    if name == SHARED then
      addSharedDeliveries(deliveries, record[at + 1])
    elseif string.sub(name, 1, 1) == '+' then
      for subscription in string.gmatch(name, '[^+ ]+') do deliveredAt[subscription] = deliveredAt[subscription] or value end
    elseif name ~= EVERYBODY then
      deliveries[#deliveries + 1] = { subscription = name, number = value }
    end
  end
  for _, delivery in ipairs(deliveries) do delivery.deliveredAt = deliveredAt[delivery.subscription] end
  local waitingName = waitingNameOf(id)
  if not waitingName then return deliveries end
  for waiting in subscribersWaitingFor(waitingName) do deliveries[#deliveries + 1] = { subscription = waiting } end
  return deliveries
end

local function stateOf(id, record, deliveries)
  local waitingName = waitingNameOf(id)
  if waitingName then return kindOf(waitingName) == 'refused' and 'refused' or 'held' end
  if record[PAIRS + 1] == EVERYBODY then return 'given-up' end
  for _, delivery in ipairs(deliveries) do
    if standingOf(delivery) ~= 'delivered' then return 'pending' end
  end
  return #deliveries > 0 and 'delivered' or 'unmatched'
end

local function readAlert(id, place)
  local record = redis.call('LRANGE', key('alert', id), 0, -1)
  local deliveries = deliveriesIn(id, record)
  return {
    id = id,
    at = math.floor(place / PLACES_PER_MS),
    ref = record[REF + 1],
    topic = record[TOPIC + 1],
    by = record[BY + 1],
    terms = record[TERMS + 1],
    state = stateOf(id, record, deliveries),
    deliveries = deliveries,
  }
end

-- As `storedAlert` in stored-alert.ts reads it.
local function describeAlert(alert)
  for index, delivery in ipairs(alert.deliveries) do alert.deliveries[index] = describeDelivery(delivery) end
  local waitingName = waitingNameOf(alert.id)
  alert.reason = waitingName and redis.call('HGET', key('waiting', waitingName), 'reason')
  alert.terms = nil
  return named(alert)
end
