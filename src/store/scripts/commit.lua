-- Stores resources and the events that they cause, all or nothing.
-- args: now, expected {ref: version}, rosterVersion (if any event was matched),
--       writes [{ref, fields, expires}], events [{id, sealed, refs, subscriptions}]
-- Returns {'resources'} or {'roster'} if what was read has changed, else {'ok', the subscriptions to wake}.
for ref, version in pairs(args.expected) do
  if (tonumber(redis.call('HGET', key('resource', ref), 'version')) or 0) ~= version then return { 'resources' } end
end
if args.rosterVersion and (tonumber(redis.call('HGET', key('roster'), 'version')) or 0) ~= args.rosterVersion then
  return { 'roster' }
end

registerTenant()
for _, change in ipairs(args.writes) do
  local resource = key('resource', change.ref)
  writeFields(resource, change.fields)
  if change.fields.state == 'deleted' then write('HDEL', resource, 'sealed') end
  if change.expires then write('ZADD', key('written'), args.now, change.ref) else write('ZREM', key('written'), change.ref) end
end

-- `unpack` takes a few thousand values at most.
local function writePairs(target, flat)
  for from = 1, #flat, 2000 do write('HSET', target, unpack(flat, from, math.min(from + 1999, #flat))) end
end

local toWake = {}
for _, event in ipairs(args.events) do
  local numbers = {}
  for _, id in ipairs(event.subscriptions) do
    local subscription = key('subscription', id)
    local status, ends, cursor, lease = unpack(redis.call('HMGET', subscription, 'status', 'end', 'cursor', 'lease'))
    if status and status ~= 'off' and status ~= 'deleted' and (ends == '0' or tonumber(ends) > args.now) then
      local number = write('HINCRBY', subscription, 'count', 1)
      write('RPUSH', key('log', id), event.id .. ':' .. args.now)
      numbers[#numbers + 1] = id
      numbers[#numbers + 1] = number
      -- With a backlog or a lease, a worker is already on its way or is waiting to retry.
      if status == 'active' and number == cursor + 1 and not lease then
        write('ZADD', key('due'), args.now, id)
        toWake[#toWake + 1] = id
      end
    end
  end
  if #numbers > 0 then
    write('HSET', key('event', event.id), 'sealed', event.sealed, 'refs', table.concat(event.refs, ' '), 'holders', #numbers / 2)
    for _, ref in ipairs(event.refs) do writePairs(key('readers', ref), numbers) end
  end
end
return { 'ok', toWake }
