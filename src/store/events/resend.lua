-- Queues one step of a range of settled events to be delivered again. No erased one is queued, so no worker meets one.
-- args: id, from, to, deadOnly, limit
-- Returns {queued (how many), erased (the numbers of the others), last (the highest number seen), due (if a worker must be woken)}.
-- include parts/erased.lua
-- include ../schedule/parts/due.lua
local status, first, cursor = unpack(redis.call('HMGET', key('subscription', args.id), 'status', 'first', 'cursor'))
if not status or status == 'deleted' then return named({ queued = 0 }) end

local entries = args.deadOnly and entriesOf({ 'dead' }, args.id, args.from, args.to, args.limit)
  or keptEntries(args.id, tonumber(first), args.from, math.min(args.to, tonumber(cursor)), args.limit)
if #entries == 0 then return named({ queued = 0 }) end

goOnWhenFull()
local queued, erased = 0, {}
for _, entry in ipairs(entries) do
  if isErasedFor(args.id, entry.number, (splitPointer(entry.pointer))) then
    erased[#erased + 1] = entry.number
  else
    write('ZADD', key('resend', args.id), entry.number, entry.number)
    queued = queued + 1
  end
end
return named({ queued = queued, erased = erased, last = entries[#entries].number, due = queued > 0 and markChanged(args.id) })
