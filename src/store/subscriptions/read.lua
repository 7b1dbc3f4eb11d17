-- args: ids
-- Returns for each {its fields, its count of events, the owner's expiry or -1, when its oldest undelivered event happened or 0,
-- dead letters, when the first of them happened or 0, the first number to be resent or 0}.
-- include ../events/parts/log.lua
local found = {}
for index, id in ipairs(args.ids) do
  local subscription = key('subscription', id)
  local owner, first, cursor = unpack(redis.call('HMGET', subscription, 'owner', 'first', 'cursor'))
  local oldest = owner and pointerAt(id, tonumber(first), cursor + 1)
  local firstDead = redis.call('ZRANGE', key('dead', id), 0, 0)[1]
  found[index] = {
    redis.call('HGETALL', subscription),
    owner and eventCount(id, first) or 0,
    owner and tonumber(redis.call('HGET', key('owners'), owner)) or -1,
    oldest and select(2, splitPointer(oldest)) or 0,
    redis.call('ZCARD', key('dead', id)),
    firstDead and select(2, splitPointer(firstDead)) or 0,
    firstResend(id) or 0,
  }
end
return found
