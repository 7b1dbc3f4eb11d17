-- Counts the events in a range of one subscription's numbers that retention has removed.
-- args: id, from, to
-- Returns {expired}. One that is both a dead letter and redelivered counts as kept twice, so it may be too low.
local first = tonumber(redis.call('HGET', key('subscription', args.id), 'first')) or 1
local to = math.min(args.to, first - 1)
local expired = to - args.from + 1
for _, kind in ipairs({ 'dead', 'redelivered' }) do
  expired = expired - redis.call('ZCOUNT', key(kind, args.id), args.from, to)
end
return named({ expired = math.max(0, expired) })
