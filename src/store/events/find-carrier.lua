-- One step of looking back through logs for the latest event that carried a resource.
-- args: ref, ids, skip (entries at the end that earlier steps have seen), limit
-- Returns for each subscription {id, number (of that event, if it is found), further (the log goes on beyond this step)}.
-- include parts/log.lua
local carriers = key('carriers', args.ref)

local function lastCarrier(pointers)
  for index = #pointers, 1, -1 do
    if redis.call('SISMEMBER', carriers, (splitPointer(pointers[index]))) == 1 then return index end
  end
end

local function find(id)
  local first = tonumber(redis.call('HGET', key('subscription', id), 'first'))
  if not first or redis.call('EXISTS', carriers) == 0 then return {} end
  local pointers = redis.call('LRANGE', key('log', id), -args.skip - args.limit, -args.skip - 1)
  local index = lastCarrier(pointers)
  if index then return { number = eventCount(id, first) - args.skip - #pointers + index } end
  if #pointers == args.limit then return { further = true } end

  -- The log is through, and the steps go on among the events that have outlived it.
  local skip = math.max(0, args.skip - redis.call('LLEN', key('log', id)))
  local result = {}
  for _, kind in ipairs({ 'dead', 'redelivered' }) do
    pointers = redis.call('ZRANGE', key(kind, id), -skip - args.limit, -skip - 1)
    index = lastCarrier(pointers)
    if index then result.number = math.max(result.number or 0, redis.call('ZSCORE', key(kind, id), pointers[index])) end
    result.further = result.further or #pointers == args.limit
  end
  return result.number and { number = result.number } or result
end

local found = {}
for index, id in ipairs(args.ids) do
  local result = find(id)
  result.id = id
  found[index] = named(result)
end
return found
