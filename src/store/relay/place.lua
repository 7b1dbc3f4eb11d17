-- Appends a relayed event to the logs that can take it now, and holds it for the others, all or nothing.
-- args: now, id, marks {ofRepeat, left} and rosterVersion (on arrival) or tries (as read, on a later try), event {id, at, sealed, refs},
--       completes (the same content, for the event that went out with ids alone), ready and unready (subscriptions),
--       keepsPlace (later events wait for the unready), staysHeld (even if nobody waits), hold {sealed, topic, ref, reason, retryAt},
--       alert (as `putAlert` takes it), expectsSubscriber (it stays on record even if nobody wants it)
-- Returns {result ('placed', 'held', 'repeat', or 'stale' if what was read has changed), toWake (subscriptions), due (their time),
--          isUnmatched (nobody wants it, and it stays on record)}.
-- include ../alerts/parts/keyed.lua
-- include ../alerts/parts/index.lua
-- include ../events/parts/append.lua
-- include ../events/parts/log.lua
-- include line.lua
local held = key('relay-held', args.id)
if args.marks then
  for _, mark in ipairs(args.marks.ofRepeat) do
    if redis.call('ZSCORE', key('relayed'), mark) then return named({ result = 'repeat' }) end
  end
  if (tonumber(redis.call('HGET', key('roster'), 'version')) or 0) ~= args.rosterVersion then return named({ result = 'stale' }) end
  registerTenant()
  for _, mark in ipairs(args.marks.left) do write('ZADD', key('relayed'), args.now, mark) end
else
  if tonumber(redis.call('HGET', held, 'tries')) ~= args.tries then return named({ result = 'stale' }) end
  goOnWhenFull()
end

local last = tonumber(redis.call('ZRANGE', key('relay-holds'), -1, -1, 'WITHSCORES')[2])
local place = tonumber(redis.call('ZSCORE', key('relay-holds'), args.id)) or (last or 0) + 1
local served, waiting, inLine = {}, {}, {}
for _, subscription in ipairs(args.ready) do
  if last and isBehindAnother(subscription, place) then
    waiting[#waiting + 1] = subscription
    inLine[subscription] = true
  elseif args.marks or redis.call('SISMEMBER', key('subscriptions'), subscription) == 1 then
    served[#served + 1] = subscription
  end
end
for _, subscription in ipairs(args.unready) do
  waiting[#waiting + 1] = subscription
  inLine[subscription] = args.keepsPlace
end
for subscription in waitingFor(args.id) do
  if not inLine[subscription] then leaveLine(subscription, args.id) end
end

putAlert(args.id, args.alert, args.now)
local toWake, due = {}, nil
if #served > 0 then due = appendEvent(args.event, served, args.now, toWake) end
if args.completes and redis.call('EXISTS', key('event', args.completes.id)) == 1 then
  -- Some of what it named may have turned out not to exist.
  dropFromCarriers(args.completes.id)
  storeEvent(args.completes)
end

if #waiting == 0 and not args.staysHeld then
  if not args.marks then removeHold(args.id) end
  local isUnwanted = redis.call('LLEN', key('alert', args.id)) == PAIRS
  if isUnwanted and not args.expectsSubscriber then forgetAlert(args.id) end
  return named({ result = 'placed', toWake = toWake, due = due, isUnmatched = isUnwanted and args.expectsSubscriber })
end
for _, subscription in ipairs(waiting) do
  if inLine[subscription] then write('ZADD', key('relay-line', subscription), place, args.id) end
end
writeFields(held, args.hold)
writeFields(held, { waiting = table.concat(waiting, ' '), since = args.marks and args.now })
write('HINCRBY', held, 'tries', 1)
write('ZADD', key('relay-holds'), place, args.id)
write('ZADD', key('relay-due'), args.hold.retryAt, args.id)
return named({ result = 'held', toWake = toWake, due = due })
