-- Adds a token or, without a record, revokes it and ends the bindings that were made with it.
-- args: id, record, and for a subscriber's token: owner, expiresAt
-- Returns {id, holder} for each turn that is under way on one of those.
-- include ../bindings/parts/binding.lua
-- include ../schedule/parts/due.lua
goOnWhenFull()
registerTenant()
if args.record then write('HSET', TOKENS, args.id, args.record) else write('HDEL', TOKENS, args.id) end
if not args.owner then return {} end

local credentials = key('credentials', args.owner)
if args.record then write('HSET', credentials, args.id, args.expiresAt) else write('HDEL', credentials, args.id) end
local validUntil = 0
for _, expiresAt in ipairs(redis.call('HVALS', credentials)) do validUntil = math.max(validUntil, tonumber(expiresAt)) end
write('HSET', key('owners'), args.owner, validUntil)

local turns = {}
for _, id in ipairs(redis.call('SMEMBERS', key('owned', args.owner))) do
  local channelType, boundBy, holder = unpack(redis.call('HMGET', key('subscription', id), 'channelType', 'boundBy', 'lease'))
  if channelType == 'websocket' and boundBy == args.id then
    endBinding(id, 'revoked')
    if holder then turns[#turns + 1] = named({ id = id, holder = holder }) end
  end
  markChanged(id)
end
return turns
