-- Has a worker look at a subscription again, and returns whether one must be woken for that.
-- A worker that holds the lease needs no waking: the new revision makes it read the subscription anew.
local function markChanged(id)
  local subscription = key('subscription', id)
  write('HINCRBY', subscription, 'revision', 1)
  if redis.call('HEXISTS', subscription, 'lease') == 1 then return false end
  write('ZADD', key('due'), args.now, id)
  return true
end
