-- The line of events that wait for one subscription: which is next, and how one leaves it. `at` is from `positionOf`.
-- include log.lua
-- include dead-letters.lua
-- include sharing.lua

-- The event that is next in line, as {number, eventId, resent}, or nil. Resends are older, so they go first.
local function nextInLine(id, at)
  local resend = firstResend(id)
  local number = resend or at.cursor + 1
  local pointer = pointerAt(id, at.first, number)
  return pointer and { number = number, eventId = splitPointer(pointer), resent = resend ~= nil } or nil
end

local function moveCursor(id, at, settled, fields)
  local number = settled.number
  at.cursor, fields.cursor = number, number
  if number == at.first then write('ZADD', key('trim'), args.now, id) end
  -- Retention counts from delivery. It stops at the first young entry, so one new date also keeps those just after it.
  if args.now - at.redatedAt > 250 then
    write('LSET', key('log', id), number - at.first, settled.eventId .. ':' .. args.now)
    fields.stampedAt = args.now
  end
  if at.isSharing then refillLog(id, at.first, number) end
end

-- Retention counts from this delivery too, without holding back the rest of the log.
local function keepRedelivered(id, number, pointer)
  if not redeliveredPointer(id, number) then
    retainEvent(pointer)
    write('ZADD', key('redelivered', id), number, pointer)
  end
  write('ZADD', key('redeliveries'), args.now, id .. ':' .. number)
end

-- Closes an attempt at an event, and adds what that changes to `fields`. Doing it twice does no more.
-- Returns whether this is the event's first delivery, for the caller to put on record.
-- settled: number, eventId, resent, fate ('delivered', 'dead' or 'set-aside'), and for a dead one: offersMade, redriveInMs
local function settle(id, at, settled, fields)
  local number = settled.number
  local pointer = pointerAt(id, at.first, number)
  -- After a failover without replicas, the number may belong to another event than the one that was sent.
  if not pointer or splitPointer(pointer) ~= settled.eventId then return end

  local isLive = number == at.cursor + 1
  local wasDead = not isLive and deadPointer(id, number)
  if isLive then moveCursor(id, at, settled, fields) end
  if wasDead then goOnRedriving(id) end
  if settled.resent or (wasDead and settled.fate == 'delivered') then write('ZREM', key('resend', id), number) end

  if settled.fate == 'delivered' then
    if wasDead or settled.resent then keepRedelivered(id, number, pointer) end
    if wasDead then removeDeadLetter(id, at, number, wasDead) end
    return isLive or wasDead
  end

  if not wasDead then addDeadLetter(id, at, number, pointer) end
  noteCause(id, number, settled.fate, fields)
  if settled.fate == 'set-aside' then
    stopOffering(id, wasDead or pointer)
  -- A replay that fails leaves a dead letter as it was, so that one which was set aside stays aside.
  elseif not (wasDead and settled.resent) then
    scheduleRedrive(id, wasDead or pointer, settled.offersMade, tonumber(settled.redriveInMs))
  end
end
