-- One bounded step of erasing alerts: the content of their events, their entry in the waiting room, and their record. One that is still
-- owed is listed in `erasing` instead, with the subscriptions that will read its resources after they have been notified.
-- args: ids, readers {subscription: true} (those that get only ids), now, readForMs, work (alerts and deliveries), rewrites (a key)
-- Returns {seen (how many of the ids), events (how many went), held and refused (how many entries went), owed [[subscription]] (for each that stays)}.
-- include ../alerts/parts/standing.lua
local function isStillReading(delivery)
  local resentAt = redis.call('ZSCORE', key('redeliveries'), delivery.subscription .. ':' .. delivery.number)
  return math.abs(args.now - (tonumber(resentAt) or delivery.deliveredAt or 0)) < args.readForMs
end

-- A hold that stands in a line only waits for its turn. Any other may wait for ever, and is owed to nobody yet.
local function isOwed(id, delivery, readers)
  local subscription, standing = delivery.subscription, standingOf(delivery)
  if subscriberOf(subscription).isDeleted or standing == 'given-up' then return false end
  if standing == 'held' then return redis.call('ZSCORE', key('waiting-line', subscription), waitingNameOf(id)) ~= false end
  if standing ~= 'delivered' or redis.call('ZSCORE', key('resend', subscription), delivery.number) then return true end
  return string.find(readers, subscription, 1, true) ~= nil and isStillReading(delivery)
end

-- An event of format 1 has its time only in its encrypted text.
local function keepTime(id)
  local event, place = key('event', id), placeOf(id)
  if place and redis.call('EXISTS', event) == 1 and redis.call('HEXISTS', event, 'at') == 0 then
    write('HSET', event, 'at', math.floor(place / PLACES_PER_MS))
  end
end

local function postpone(id, owed, listedReaders)
  local readers = listedReaders or ''
  for _, subscription in ipairs(owed) do
    if args.readers[subscription] and not string.find(readers, subscription, 1, true) then readers = readers .. ' ' .. subscription end
  end
  if readers ~= listedReaders then write('HSET', key('erasing'), id, readers) end
end

local reply = { seen = 0, events = 0, held = 0, refused = 0, owed = {} }

local function erase(id)
  local hadContent = false
  for _, eventId in ipairs({ id, id .. 'c' }) do
    dropFromCarriers(eventId)
    hadContent = write('HDEL', key('event', eventId), 'sealed', 'refs') > 0 or hadContent
  end
  if hadContent then reply.events = reply.events + 1 end
  local waitingName = waitingNameOf(id)
  if waitingName then
    removeEntry(waitingName)
    local counted = kindOf(waitingName) == 'refused' and 'refused' or 'held'
    reply[counted] = reply[counted] + 1
  end
  forgetAlert(id)
  -- No request waits for this part, so the wish for a rewrite must be on disk with it.
  if write('HDEL', key('erasing'), id) == 1 then write('HINCRBY', args.rewrites, tenantName(), 1) end
end

goOnWhenFull()
local work = 0
for _, id in ipairs(args.ids) do
  if work >= args.work then break end
  local readers, owed = redis.call('HGET', key('erasing'), id), {}
  local deliveries = deliveriesIn(id, redis.call('LRANGE', key('alert', id), 0, -1))
  for _, delivery in ipairs(deliveries) do
    if isOwed(id, delivery, readers or '') then owed[#owed + 1] = delivery.subscription end
  end
  keepTime(id)
  if #owed == 0 then
    erase(id)
  else
    postpone(id, owed, readers)
    reply.owed[#reply.owed + 1] = owed
  end
  work, reply.seen = work + 1 + #deliveries, reply.seen + 1
end
return named(reply)
