-- Stores what a source has brought, all or nothing: resources, their events, and what that changes in the waiting room.
-- args: now, evenWhenFull, expected {ref: version}, indexVersion (if subscriptions were matched),
--       idempotencyKeys {toCheck, toStore} (of a relayed event), waiting (as `applyChanges` takes them),
--       writes [{ref, fields (those that change), expires, terms (unless its text stays)}],
--       events [{id, alert (as `putAlert` takes it), expectsSubscriber, subscriptions, and if there are any: at, sealed, refs;
--                for a relayed one also wait (as `holdWhereNeeded` takes it), and completes (the event that went out with ids alone)}],
--       staged (as parts/staged.lua takes it, in the place of every `sealed`; only in a large commit)
-- Returns {result ('ok', 'repeat', or what has changed since it was read: 'resources', 'waiting' or 'subscriptions'),
--          toWake (subscriptions), due (their time), unmatched (the topics of alerts that nobody wants), isHeld}.
-- include ../alerts/parts/keyed.lua
-- include ../events/parts/append.lua
-- include ../waiting/parts/room.lua
-- include parts/expected.lua
-- include parts/staged.lua
local idempotencyKeys = args.idempotencyKeys or { toCheck = {}, toStore = {} }
for _, known in ipairs(idempotencyKeys.toCheck) do
  if redis.call('ZSCORE', key('relayed'), known) then return named({ result = 'repeat' }) end
end
if not areAsExpected(args.expected) then return named({ result = 'resources' }) end
if not areAsRead(args.waiting) then return named({ result = 'waiting' }) end
if args.indexVersion and (tonumber(redis.call('HGET', key('roster'), 'version')) or 0) ~= args.indexVersion then
  return named({ result = 'subscriptions' })
end
if args.staged and not areAllStaged(args.staged) then
  return redis.error_reply('what was sent ahead of this large write is gone, and nothing was stored')
end

if args.evenWhenFull then goOnWhenFull() end
registerTenant()
for _, new in ipairs(idempotencyKeys.toStore) do write('ZADD', key('relayed'), args.now, new) end
if args.staged then moveIntoPlace(args.staged) end
for _, change in ipairs(args.writes) do
  local resource = key('resource', change.ref)
  writeFields(resource, change.fields)
  if change.fields.state == 'deleted' then write('HDEL', resource, 'sealed') end
  if change.terms then indexResource(change.ref, change.fields.version, change.terms) end
  if change.expires then write('ZADD', key('written'), args.now, change.ref) else write('ZREM', key('written'), change.ref) end
end
applyChanges(args.waiting, args.now)

local reply = { result = 'ok', toWake = {}, unmatched = {} }
for _, event in ipairs(args.events) do
  local id = alertOf(event.id)
  putAlert(id, event.alert, args.now)
  local served = event.wait and holdWhereNeeded(event.wait, event.subscriptions, args.now) or event.subscriptions
  reply.isHeld = event.wait and waitingNameOf(id) and true
  if #served > 0 then
    reply.due = appendEvent(event, served, args.now, reply.toWake) or reply.due
  elseif not reply.isHeld and hasNoDeliveries(id) then
    if event.expectsSubscriber then reply.unmatched[#reply.unmatched + 1] = event.alert.topic else forgetAlert(id) end
  end
  if event.completes and redis.call('EXISTS', key('event', id)) == 1 then
    -- Some of what it named may have turned out not to exist.
    dropFromCarriers(id)
    storeEvent(event.completes)
  end
end
return named(reply)
