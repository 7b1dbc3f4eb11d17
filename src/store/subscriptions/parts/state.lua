-- Reading and changing a subscription's state.
local function positionOf(id)
  local state = redis.call('HMGET', key('subscription', id), 'lease', 'revision', 'first', 'cursor', 'stampedAt')
  return {
    lease = state[1],
    revision = tonumber(state[2]),
    first = tonumber(state[3]),
    cursor = tonumber(state[4]),
    stampedAt = tonumber(state[5]) or 0,
  }
end

-- A new definition, or being switched off, changes which events a subscription gets.
-- Roster versions follow the clock, so that one lost in a failover is not given out again for another change.
local function writeState(id, fields)
  writeFields(key('subscription', id), fields)
  if not (fields.sealed or fields.status == 'off' or fields.status == 'deleted') then return end
  local version = math.max((tonumber(redis.call('HGET', key('roster'), 'version')) or 0) + 1, args.now)
  write('HSET', key('roster'), 'version', version)
  write('ZADD', key('changes'), version, id)
end

-- Closes an event as delivered or as a dead letter, and adds what that changes to `fields`. Doing it twice does no more.
local function settle(id, at, settled, fields)
  local number = settled.number
  local pointer = pointerAt(id, at.first, number)
  local eventId = pointer and splitPointer(pointer)
  -- After a failover without replicas, the number may belong to another event than the one that was sent.
  if not pointer or (settled.eventId or eventId) ~= eventId then return end

  local wasDead = number <= at.cursor and deadPointer(id, number)
  if number == at.cursor + 1 then
    at.cursor, fields.cursor = number, number
    if number == at.first then write('ZADD', key('trim'), args.now, id) end
    -- Retention counts from delivery. It stops at the first young entry, so one stamp also keeps those just after it.
    if args.now - at.stampedAt > 250 then
      write('LSET', key('log', id), number - at.first, eventId .. ':' .. args.now)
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

-- The event that is next in line, as {number, eventId, 1 if it is a resend}, or {}. Resends are older, so they go first.
local function nextInLine(id, at, resend)
  local number = resend or at.cursor + 1
  local pointer = pointerAt(id, at.first, number)
  if not pointer then return {} end
  return { number, (splitPointer(pointer)), resend and 1 or 0 }
end
