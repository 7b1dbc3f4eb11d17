-- Queues one step of a range of settled events to be delivered again.
-- args: id, from, to, deadOnly, limit
-- Returns {queued (how many), last (the highest of their numbers), due (if a worker must be woken)}.
-- include parts/log.lua
-- include ../schedule/parts/due.lua
local status, first, cursor = unpack(redis.call('HMGET', key('subscription', args.id), 'status', 'first', 'cursor'))
if not status or status == 'deleted' then return named({ queued = 0 }) end

local numbers = {}
local kinds = args.deadOnly and { 'dead' } or { 'dead', 'redelivered' }
local last = args.deadOnly and args.to or math.min(args.to, first - 1)
for index, entry in ipairs(entriesOf(kinds, args.id, args.from, last, args.limit)) do numbers[index] = entry.number end
if not args.deadOnly then
  local from = math.max(args.from, tonumber(first))
  for number = from, math.min(args.to, tonumber(cursor), from + args.limit - #numbers - 1) do numbers[#numbers + 1] = number end
end
if #numbers == 0 then return named({ queued = 0 }) end

goOnWhenFull()
for _, number in ipairs(numbers) do write('ZADD', key('resend', args.id), number, number) end
return named({ queued = #numbers, last = numbers[#numbers], due = markChanged(args.id) })
