-- The writes to a tenant's `due` set. docs/scheduling.md has the states that they move between.
-- include clock.lua
local NOT_DUE = math.huge

-- Returns the time on the store's clock, unless it is not due.
local function setDue(id, inMs)
  if inMs == NOT_DUE then
    write('ZREM', key('due'), id)
    return nil
  end
  write('ZADD', key('due'), clock() + inMs, id)
  return clock() + inMs
end

-- Has a worker look at a subscription again, and returns the time for which one must be woken, if one must.
-- A worker that holds the lease needs no waking: the new revision makes it read the subscription anew.
local function markChanged(id)
  local subscription = key('subscription', id)
  write('HINCRBY', subscription, 'revision', 1)
  if redis.call('HEXISTS', subscription, 'lease') == 1 then return nil end
  return setDue(id, 0)
end
