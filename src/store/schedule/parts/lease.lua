-- The lease lets one worker at a time send to a subscription. Only Redis's clock decides whether it has run out.
-- While it is held, the subscription is due when it ends: that is how a dead worker's work is found.
-- include due.lua
local function clock()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

local function extendLease(id)
  write('HSET', key('subscription', id), 'lease', args.holder, 'leaseUntil', clock() + args.leaseMs)
  setDue(id, args.now + args.leaseMs)
end
