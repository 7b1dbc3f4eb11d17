-- The sweep's look at one tenant: what is due, or soon will be.
-- args: horizonMs, limit
-- Returns {id, due (on the store's clock), inMs (negative if that has passed)} for each, the most pressing first.
-- include parts/clock.lua
local flat = redis.call('ZRANGEBYSCORE', key('due'), '-inf', peekClock() + args.horizonMs, 'WITHSCORES', 'LIMIT', 0, args.limit)
local found = {}
for index = 1, #flat, 2 do
  local due = tonumber(flat[index + 1])
  found[#found + 1] = named({ id = flat[index], due = due, inMs = due - peekClock() })
end
return found
