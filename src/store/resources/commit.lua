-- Stores resources and the events that they cause, all or nothing.
-- args: now, onlyDeletes, expected {ref: version}, rosterVersion (if the roster was asked),
--       writes [{ref, fields (those that change), expires}], events [{id, sealed, refs, subscriptions}]
-- Returns {result ('ok', or what has changed since it was read: 'resources' or 'roster'), toWake (subscriptions), due (their time),
--          hasRefusals (whether any refused alert is on record)}.
-- include ../schedule/parts/due.lua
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
  if change.expires then write('ZADD', key('written'), args.now, change.ref) else write('ZREM', key('written'), change.ref) end
end

-- An event is stored once, and each of its subscriptions gets a pointer. The place in the log is the number.
local toWake, due, logs = {}, nil, key('log', '')
for _, event in ipairs(args.events) do
  write('HSET', key('event', event.id), 'sealed', event.sealed, 'refs', table.concat(event.refs, ' '), 'holders', #event.subscriptions)
  for _, ref in ipairs(event.refs) do write('SADD', key('carriers', ref), event.id) end
  local pointer = event.id .. ':' .. args.now
  for _, id in ipairs(event.subscriptions) do write('RPUSH', logs .. id, pointer) end

  -- For any subscription that is not idle, a worker is already at it, on its way, or waiting to retry.
  inChunks(event.subscriptions, function(...)
    local ids = { ... }
    for index, isIdle in ipairs(redis.call('SMISMEMBER', key('idle'), ...)) do
      if isIdle == 1 then
        write('SREM', key('idle'), ids[index])
        due = setDue(ids[index], 0)
        toWake[#toWake + 1] = ids[index]
      end
    end
  end)
end
return named({ result = 'ok', toWake = toWake, due = due, hasRefusals = redis.call('EXISTS', key('refusals')) == 1 })
