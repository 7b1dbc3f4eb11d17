-- One step of looking back through logs for the latest event that carried a resource.
-- args: ref, ids, skip (entries at the end that earlier steps have seen), limit
-- Returns for each subscription {id, number (of that event, if it is found), further (the log goes on beyond this step)}.
-- include ../alerts/parts/record.lua
-- include parts/log.lua
local carriers = key('carriers', args.ref)

-- The entries of alerts' records that may be searched for one subscription.
local MAX_RECORD_ENTRIES = 20000

local function pairedWith(record, name)
  local values = {}
  for _, at in ipairs(redis.call('LPOS', record, name, 'COUNT', 0)) do
    if at >= PAIRS then values[#values + 1] = redis.call('LINDEX', record, at + 1) end
  end
  return values
end

local function numbersIn(record, id)
  local numbers = {}
  for _, number in ipairs(pairedWith(record, id)) do numbers[#numbers + 1] = tonumber(number) end
  for _, spot in ipairs(pairedWith(record, SHARED)) do
    local number = sharedNumber(id, spot)
    if number then numbers[#numbers + 1] = number end
  end
  return numbers
end

-- A resource that few events carried is found through their records, however long the log is. Nothing if that cannot be done.
local function byRecords(id, first)
  if not isBackfilled() or redis.call('SCARD', carriers) > args.limit then return nil end
  local result, entries = {}, 0
  for _, eventId in ipairs(redis.call('SMEMBERS', carriers)) do
    local record = key('alert', alertOf(eventId))
    local length = redis.call('LLEN', record)
    entries = entries + length
    if length == 0 or entries > MAX_RECORD_ENTRIES then return nil end
    for _, number in ipairs(numbersIn(record, id)) do
      local entry = number > (result.number or GIVEN_UP) and keptEntries(id, first, number, number, 1)[1]
      if entry and splitPointer(entry.pointer) == eventId then result.number = number end
    end
  end
  return result
end

local function lastCarrier(pointers)
  for index = #pointers, 1, -1 do
    if redis.call('SISMEMBER', carriers, (splitPointer(pointers[index]))) == 1 then return index end
  end
end

local function find(id)
  local first = tonumber(redis.call('HGET', key('subscription', id), 'first'))
  if not first or redis.call('EXISTS', carriers) == 0 then return {} end
  local last, pointers = eventCount(id, first) - args.skip, {}
  for index, entry in ipairs(keptEntries(id, first, math.max(first, last - args.limit + 1), last, args.limit)) do
    pointers[index] = entry.pointer
  end
  local index = lastCarrier(pointers)
  if index then return { number = last - #pointers + index } end
  if #pointers == args.limit then return args.skip == 0 and byRecords(id, first) or { further = true } end

  -- The log is through, and the steps go on among the events that have outlived it.
  local skip = math.max(0, first - 1 - last)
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
