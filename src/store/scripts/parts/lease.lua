-- The lease lets one worker at a time send to a subscription. Only Redis's clock decides whether it has run out.
-- While it is held, the subscription is due when it ends: that is how a dead worker's work is found.
local function clock()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

local function extendLease(id)
  write('HSET', key('subscription', id), 'lease', args.lease, 'leaseUntil', clock() + args.leaseMs)
  write('ZADD', key('due'), args.now + args.leaseMs, id)
end

-- The event that is next in line, as {number, eventId, 1 if it is a resend}, or {}. Resends are older, so they go first.
local function waitingFor(id)
  local state = redis.call('HMGET', key('subscription', id), 'first', 'cursor', 'count')
  local first, cursor, count = tonumber(state[1]), tonumber(state[2]), tonumber(state[3])
  local resend = firstResend(id)
  local number = resend or (cursor < count and cursor + 1)
  if not number then return {} end
  return { number, (splitPointer(pointerAt(id, first, number))), resend and 1 or 0 }
end
