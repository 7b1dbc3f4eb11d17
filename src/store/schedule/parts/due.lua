-- The writes to a tenant's `due` set. docs/scheduling.md has the states that they move between.
local NOT_DUE = math.huge

local function setDue(id, time)
  if time == NOT_DUE then write('ZREM', key('due'), id) else write('ZADD', key('due'), time, id) end
end

-- Has a worker look at a subscription again, and returns whether one must be woken for that.
-- A worker that holds the lease needs no waking: the new revision makes it read the subscription anew.
local function markChanged(id)
  local subscription = key('subscription', id)
  write('HINCRBY', subscription, 'revision', 1)
  if redis.call('HEXISTS', subscription, 'lease') == 1 then return false end
  setDue(id, args.now)
  return true
end
