-- Notes which topics a running process serves, and forgets the processes that have stopped saying so.
-- args: key, process, topics (as text), startedAt (absent the first time), forMs
-- Returns {startedAt}, on the store's clock.
-- include ../schedule/parts/clock.lua
goOnWhenFull()
local flat = redis.call('HGETALL', args.key)
for index = 1, #flat, 2 do
  if cjson.decode(flat[index + 1]).validUntil < clock() then redis.call('HDEL', args.key, flat[index]) end
end
local startedAt = args.startedAt or clock()
redis.call('HSET', args.key, args.process, cjson.encode({ startedAt = startedAt, validUntil = clock() + args.forMs, topics = args.topics }))
return named({ startedAt = startedAt })
