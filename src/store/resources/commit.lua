-- Stores resources and the events that they cause, all or nothing.
-- args: now, onlyDeletes, expected {ref: version}, rosterVersion (if the roster was asked),
--       writes [{ref, fields (those that change), expires, terms (unless its text stays)}],
--       events [{id, alert (as `putAlert` takes it), subscriptions, and if there are any: at, sealed, refs}]
-- Returns {result ('ok', or what has changed since it was read: 'resources' or 'roster'), toWake (subscriptions), due (their time),
--          hasRefusals (whether any refused alert is on record)}.
-- include ../alerts/parts/keyed.lua
-- include ../alerts/parts/index.lua
-- include ../events/parts/append.lua
local function versionOf(ref)
  return tonumber(redis.call('HGET', key('resource', ref), 'version') or redis.call('HGET', key('forgotten'), redis.sha1hex(ref))) or 0
end

for ref, version in pairs(args.expected) do
  if versionOf(ref) ~= version then return named({ result = 'resources' }) end
end
if args.rosterVersion and (tonumber(redis.call('HGET', key('roster'), 'version')) or 0) ~= args.rosterVersion then
  return named({ result = 'roster' })
end

if args.onlyDeletes then goOnWhenFull() end
registerTenant()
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
