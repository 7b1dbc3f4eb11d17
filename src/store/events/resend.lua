-- Queues one step of a range of settled events to be delivered again.
-- args: id, from, to, deadOnly, limit
-- Returns {queued (how many), last (the highest of their numbers), due (if a worker must be woken)}.
-- include ../schedule/parts/due.lua
local status, first, cursor = unpack(redis.call('HMGET', key('subscription', args.id), 'status', 'first', 'cursor'))
if not status or status == 'deleted' then return named({ queued = 0 }) end

local numbers = {}
local lastDead = args.deadOnly and args.to or math.min(args.to, first - 1)
local dead = redis.call('ZRANGEBYSCORE', key('dead', args.id), args.from, lastDead, 'WITHSCORES', 'LIMIT', 0, args.limit)
for index = 2, #dead, 2 do numbers[#numbers + 1] = tonumber(dead[index]) end
if not args.deadOnly then
  local from = math.max(args.from, tonumber(first))
  for number = from, math.min(args.to, tonumber(cursor), from + args.limit - #numbers - 1) do numbers[#numbers + 1] = number end
end
if #numbers == 0 then return named({ queued = 0 }) end

goOnWhenFull()
for _, number in ipairs(numbers) do write('ZADD', key('resend', args.id), number, number) end
return named({ queued = #numbers, last = numbers[#numbers], due = markChanged(args.id) })
