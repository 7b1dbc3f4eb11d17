-- An event is stored once, and each of its subscriptions gets a pointer. The place in the log is the number.
-- include ../../alerts/parts/record.lua
-- include ../../schedule/parts/due.lua
-- include sharing.lua
local function storeEvent(event)
  -- A large commit has put `sealed` in place already.
  writeFields(key('event', event.id), { at = event.at, sealed = event.sealed, refs = table.concat(event.refs, ' ') })
  for _, ref in ipairs(event.refs) do write('SADD', key('carriers', ref), event.id) end
end

-- Its alert must be on record. Adds the subscriptions that need a worker to `toWake`, and returns their due time if there are any.
local function appendEvent(event, subscriptions, now, toWake)
  storeEvent(event)
  write('HINCRBY', key('event', event.id), 'holders', #subscriptions)
  local due, pointer, numbers = nil, event.id .. ':' .. now, {}
  for index, subscriber in ipairs(appendShared(pointer, subscriptions)) do
    numbers[2 * index - 1] = subscriber.id
    numbers[2 * index] = subscriber.first - 1 + write('RPUSH', key('log', subscriber.id), pointer)
  end
  inChunks(numbers, function(...) addPairs(alertOf(event.id), ...) end)

  -- For any subscription that is not idle, a worker is already at it, on its way, or waiting to retry.
  inChunks(subscriptions, function(...)
    local ids = { ... }
    for index, isIdle in ipairs(redis.call('SMISMEMBER', key('idle'), ...)) do
      if isIdle == 1 then
        write('SREM', key('idle'), ids[index])
        due = setDue(ids[index], 0)
        toWake[#toWake + 1] = ids[index]
      end
    end
  end)
  return due
end
