-- The lease lets one worker at a time send to a subscription.
-- While it is held, the subscription is due when it ends: that is how a dead worker's work is found.
-- include due.lua
local function extendLease(id, holder)
  write('HSET', key('subscription', id), 'lease', holder, 'leaseUntil', setDue(id, args.leaseMs))
end

-- Whether another worker's lease may be taken. One that seems to have ended may only have met a step of the clock,
-- so its holder is first given notice: a short time in which a living one renews it.
local function isAbandoned(id)
  local subscription = key('subscription', id)
  local leaseUntil, noticeUntil = unpack(redis.call('HMGET', subscription, 'leaseUntil', 'noticeUntil'))
  local left = leaseUntil - clock()
  if left > 0 and left <= args.leaseMs + args.noticeMs then return false end
  if left <= 0 and noticeUntil == leaseUntil then return true end

  noticeUntil = setDue(id, args.noticeMs)
  write('HSET', subscription, 'leaseUntil', noticeUntil, 'noticeUntil', noticeUntil)
  return false
end
