-- The line of events that wait for one subscription: which is next, and how one leaves it. `at` is from `positionOf`.
-- include log.lua

-- The event that is next in line, as {number, eventId, resent}, or nil. Resends are older, so they go first.
local function nextInLine(id, at)
  local resend = firstResend(id)
  local number = resend or at.cursor + 1
  local pointer = pointerAt(id, at.first, number)
  return pointer and { number = number, eventId = splitPointer(pointer), resent = resend ~= nil } or nil
end

-- Closes an event as delivered or as a dead letter, and adds what that changes to `fields`. Doing it twice does no more.
local function settle(id, at, settled, fields)
  local number = settled.number
  local pointer = pointerAt(id, at.first, number)
  -- After a failover without replicas, the number may belong to another event than the one that was sent.
  if not pointer or splitPointer(pointer) ~= settled.eventId then return end

  local wasDead = number <= at.cursor and deadPointer(id, number)
  if number == at.cursor + 1 then
    at.cursor, fields.cursor = number, number
    if number == at.first then write('ZADD', key('trim'), args.now, id) end
    -- Retention counts from delivery. It stops at the first young entry, so one new date also keeps those just after it.
    if args.now - at.redatedAt > 250 then
      write('LSET', key('log', id), number - at.first, settled.eventId .. ':' .. args.now)
      fields.stampedAt = args.now
    end
  elseif settled.resent or number < at.first then
    write('ZREM', key('resend', id), number)
  end

  if settled.dead and not wasDead then
    write('ZADD', key('dead', id), number, pointer)
  elseif wasDead and not settled.dead then
    write('ZREM', key('dead', id), wasDead)
    if number < at.first then releaseEvent(pointer) end
  end
end
