-- Stores resources and the events that they cause, all or nothing.
-- args: now, onlyDeletes, expected {ref: version}, rosterVersion (if the roster was asked),
--       writes [{ref, fields (those that change), expires, terms (unless its text stays)}],
--       events [{id, alert (as `putAlert` takes it), subscriptions, and if there are any: at, sealed, refs}],
--       staged (as parts/staged.lua takes it, in the place of every `sealed`; only in a large commit)
-- Returns {result ('ok', or what has changed since it was read: 'resources' or 'roster'), toWake (subscriptions), due (their time),
--          hasRefusals (whether any refused alert is on record)}.
-- include ../alerts/parts/keyed.lua
-- include ../alerts/parts/index.lua
-- include ../events/parts/append.lua
-- include parts/expected.lua
-- include parts/staged.lua
if not areAsExpected(args.expected) then return named({ result = 'resources' }) end
if args.rosterVersion and (tonumber(redis.call('HGET', key('roster'), 'version')) or 0) ~= args.rosterVersion then
  return named({ result = 'roster' })
end
if args.staged and not areAllStaged(args.staged) then
  return redis.error_reply('what was sent ahead of this large write is gone, and nothing was stored')
end

if args.onlyDeletes then goOnWhenFull() end
registerTenant()
if args.staged then moveIntoPlace(args.staged) end
for _, change in ipairs(args.writes) do
  local resource = key('resource', change.ref)
  writeFields(resource, change.fields)
  if change.fields.state == 'deleted' then write('HDEL', resource, 'sealed') end
  if change.terms then indexResource(change.ref, change.fields.version, change.terms) end
  if change.expires then write('ZADD', key('written'), args.now, change.ref) else write('ZREM', key('written'), change.ref) end
end

local toWake, due = {}, nil
for _, event in ipairs(args.events) do
  putAlert(event.id, event.alert, args.now)
  if #event.subscriptions > 0 then due = appendEvent(event, event.subscriptions, args.now, toWake) or due end
end
return named({ result = 'ok', toWake = toWake, due = due, hasRefusals = redis.call('EXISTS', key('refusals')) == 1 })
