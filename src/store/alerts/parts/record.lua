-- An alert's record says what became of it, and holds no content. It is a list, because adding to that costs the same
-- however many subscribers there are: the resource, the topic, who sent it and its terms, and then pairs. A pair is a
-- subscription and its number for the alert, or `+` with subscriptions and the time of their delivery (0 if unknown).
-- Those that wait for it in a shared log have no pair of their own yet, but one together: `*` and its spot there.
local REF, TOPIC, BY, TERMS, PAIRS = 0, 1, 2, 3, 4
local SHARED = '*'

-- In the place of a number: the alert was held back from the subscription until an operator gave it up.
local GIVEN_UP = 0

-- In the place of a subscription, for an alert that was given up before it had been matched.
local EVERYBODY = '-'

-- A complete relayed event's id is its alert's id plus `c`.
local function alertOf(eventId)
  return string.sub(eventId, 1, 32)
end

-- Without a record this does nothing; the backfill makes up for it.
local function addPairs(id, ...)
  write('RPUSHX', key('alert', id), ...)
end

local function hasNoDeliveries(id)
  return redis.call('LLEN', key('alert', id)) == PAIRS
end

local function noteDeliveries(eventId, subscriptions, at)
  addPairs(alertOf(eventId), '+' .. table.concat(subscriptions, ' '), at)
end
