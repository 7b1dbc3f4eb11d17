-- Reads when a range of one subscription's events happened. An event of format 1 has its time only in its encrypted text.
-- args: id, from, to, limit, maxBytes
-- Returns {number, eventId, and either at or sealed} for the kept events in that range, in order, until a bound is reached.
-- include parts/log.lua
local first = tonumber(redis.call('HGET', key('subscription', args.id), 'first'))
if not first then return {} end

local times, bytes = {}, 0
for _, entry in ipairs(keptEntries(args.id, first, args.from, args.to, args.limit)) do
  if bytes >= args.maxBytes then break end
  local eventId = splitPointer(entry.pointer)
  local at = tonumber(redis.call('HGET', key('event', eventId), 'at'))
  local sealed = not at and redis.call('HGET', key('event', eventId), 'sealed')
  times[#times + 1] = named({ number = entry.number, eventId = eventId, at = at, sealed = sealed })
  bytes = bytes + #(sealed or '')
end
return times
