-- One step of looking through a subscription's kept events for those whose alert is not on record.
-- args: id, from, limit, maxBytes
-- Returns {last (the highest number seen, if there was any), events [{id, sealed}]}.
-- include ../parts/record.lua
-- include ../../events/parts/log.lua
local first = tonumber(redis.call('HGET', key('subscription', args.id), 'first'))
local events, bytes, last = {}, 0, nil
for _, entry in ipairs(first and keptEntries(args.id, first, args.from, math.huge, args.limit) or {}) do
  if bytes >= args.maxBytes then break end
  local eventId = splitPointer(entry.pointer)
  -- An erased event has neither.
  local sealed = redis.call('EXISTS', key('alert', alertOf(eventId))) == 0 and redis.call('HGET', key('event', eventId), 'sealed')
  if sealed then
    events[#events + 1] = named({ id = eventId, sealed = sealed })
    bytes = bytes + #sealed
  end
  last = entry.number
end
return named({ last = last, events = events })
