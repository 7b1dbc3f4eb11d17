-- An event is stored once, and each of its subscriptions gets a pointer. The place in the log is the number.
-- include ../../schedule/parts/due.lua
local function storeEvent(event)
  write('HSET', key('event', event.id), 'sealed', event.sealed, 'refs', table.concat(event.refs, ' '))
  for _, ref in ipairs(event.refs) do write('SADD', key('carriers', ref), event.id) end
end

-- Adds the subscriptions that need a worker to `toWake`, and returns their due time if there are any.
local function appendEvent(event, subscriptions, now, toWake)
  storeEvent(event)
  write('HINCRBY', key('event', event.id), 'holders', #subscriptions)
  local due, logs, pointer = nil, key('log', ''), event.id .. ':' .. now
  for _, id in ipairs(subscriptions) do write('RPUSH', logs .. id, pointer) end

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
