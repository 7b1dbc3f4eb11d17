-- Hands an owner whose own tokens have lapsed over to the identity provider, which resumes its subscriptions.
-- args: now, owner
-- include ../schedule/parts/due.lua
local validUntil = tonumber(redis.call('HGET', key('owners'), args.owner))
if not validUntil or validUntil > args.now then return end

write('HDEL', key('owners'), args.owner)
for _, id in ipairs(redis.call('SMEMBERS', key('owned', args.owner))) do markChanged(id) end
