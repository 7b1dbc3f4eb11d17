-- Drops a held event, so that those behind it can go. Its mark stays, and a repeat does not bring it back.
-- args: id
-- Returns {ref (of its focus, or empty), if it was held}.
-- include ../alerts/parts/record.lua
-- include line.lua
goOnWhenFull()
local ref = redis.call('HGET', key('relay-held', args.id), 'ref')
for subscription in waitingFor(args.id) do
  leaveLine(subscription, args.id)
  addPairs(args.id, subscription, GIVEN_UP)
end
removeHold(args.id)
return named({ ref = ref })
