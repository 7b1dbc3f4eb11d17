-- Puts a range of a subscription's events on record, with its numbers and what it has been given. Doing it twice does no more.
-- args: id, from, to, limit, alerts {event id: {at, ref, topic, terms}} (for those that were not on record)
-- include ../parts/keyed.lua
-- include ../parts/standing.lua
local subscriber = subscriberOf(args.id)
if subscriber.isDeleted then return end

for _, entry in ipairs(keptEntries(args.id, subscriber.first, args.from, args.to, args.limit)) do
  local eventId = splitPointer(entry.pointer)
  local id, alert = alertOf(eventId), args.alerts[eventId]
  if alert then putAlert(id, alert, alert.at) end
  if not redis.call('LPOS', key('alert', id), args.id) then addPairs(id, args.id, entry.number) end
  local isDelivered = standingOf({ subscription = args.id, number = entry.number }) == 'delivered'
  if isDelivered and not redis.call('LPOS', key('alert', id), '+' .. args.id) then noteDeliveries(eventId, { args.id }, 0) end
end
