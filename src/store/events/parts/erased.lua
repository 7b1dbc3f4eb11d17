-- An erased event keeps its place in every log and its time, and has no `sealed`. One that is still owed keeps that,
-- and is listed in `erasing`: it already counts as erased for whoever has had it.
-- include ../../alerts/parts/record.lua
-- include log.lua
local function isErasedFor(id, number, eventId)
  if redis.call('HEXISTS', key('event', eventId), 'sealed') == 0 then return true end
  local readers = redis.call('HGET', key('erasing'), alertOf(eventId))
  if not readers or string.find(readers, id, 1, true) then return false end
  return number <= tonumber(redis.call('HGET', key('subscription', id), 'cursor'))
    and not deadPointer(id, number)
    and not redis.call('ZSCORE', key('resend', id), number)
end
