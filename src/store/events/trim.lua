-- One bounded step of event retention, for the subscription with the oldest claim to it.
-- args: before, limit
-- Returns {found}, which is false if there was nothing to do.
-- include parts/sharing.lua
local id = redis.call('ZRANGEBYSCORE', key('trim'), '-inf', args.before, 'LIMIT', 0, 1)[1]
if not id then return named({ found = false }) end

goOnWhenFull()
local subscription = key('subscription', id)
local state = redis.call('HMGET', subscription, 'status', 'statusSince', 'first', 'cursor', 'sharing')
local deleted, statusSince = state[1] == 'deleted', tonumber(state[2])
local first, last = tonumber(state[3]), deleted and math.huge or tonumber(state[4])
local wantedAgain = firstResend(id) or math.huge

local number, nextLook = first, nil
for _, pointer in ipairs(redis.call('LRANGE', key('log', id), 0, args.limit)) do
  if number > last then break end
  local _, settledAt = splitPointer(pointer)
  if number - first == args.limit then nextLook = 0
  elseif not deleted and settledAt > args.before then nextLook = settledAt
  elseif number >= wantedAgain then nextLook = args.before + 2000 end
  if nextLook then break end
  -- A dead letter takes over the log's reference to its event.
  if not deadPointer(id, number) then releaseEvent(pointer) end
  number = number + 1
end
write('LTRIM', key('log', id), number - first, -1)
write('HSET', subscription, 'first', number)

local isSharing, isEmptied = state[5], deleted and not nextLook
if isEmptied and isSharing then
  refillLog(id, number, number - 1)
  nextLook = 0
elseif isEmptied then
  local dead = write('ZPOPMIN', key('dead', id), args.limit)
  for index = 1, #dead, 2 do releaseEvent(dead[index]) end
  local redelivered = write('ZPOPMIN', key('redelivered', id), args.limit)
  for index = 1, #redelivered, 2 do
    releaseEvent(redelivered[index])
    write('ZREM', key('redeliveries'), id .. ':' .. redelivered[index + 1])
  end
  if #dead + #redelivered > 0 then nextLook = 0
  elseif statusSince > args.before then nextLook = statusSince
  else
    -- A process whose subscription index is older than this change can no longer learn of it, and must load all of it.
    local floor = tonumber(redis.call('HGET', key('roster'), 'floor')) or 0
    write('HSET', key('roster'), 'floor', math.max(floor, redis.call('ZSCORE', key('changes'), id) - 1))
    write('ZREM', key('changes'), id)
    write('DEL', subscription)
  end
end
if nextLook then write('ZADD', key('trim'), nextLook, id) else write('ZREM', key('trim'), id) end
return named({ found = true })
