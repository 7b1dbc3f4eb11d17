-- One bounded step of retention for the events that were delivered late or again.
-- args: before, limit
-- Returns {found}, which is false if there was nothing to do.
-- include parts/log.lua
local expired = redis.call('ZRANGEBYSCORE', key('redeliveries'), '-inf', args.before, 'LIMIT', 0, args.limit)
if #expired > 0 then goOnWhenFull() end
for _, entry in ipairs(expired) do
  local id, number = string.match(entry, '^(.+):(%d+)$')
  if redis.call('ZSCORE', key('resend', id), number) then
    -- It is wanted once more, so it is looked at again shortly.
    write('ZADD', key('redeliveries'), args.before + 2000, entry)
  else
    local pointer = redeliveredPointer(id, number)
    write('ZREM', key('redeliveries'), entry)
    write('ZREM', key('redelivered', id), pointer)
    releaseEvent(pointer)
  end
end
return named({ found = #expired > 0 })
