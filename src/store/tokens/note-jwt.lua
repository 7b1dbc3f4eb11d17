-- Gives an owner a credential that stands for its JWTs and never expires. If it had no valid token, sending resumes.
-- args: owner, id, expiresAt
-- include ../schedule/parts/due.lua
goOnWhenFull()
local validUntil = tonumber(redis.call('HGET', key('owners'), args.owner))
write('HSET', key('credentials', args.owner), args.id, args.expiresAt)
write('HSET', key('owners'), args.owner, args.expiresAt)
if not validUntil then return end

-- A turn that is under way has read the old expiry, so it must read the subscription again even if that has not passed.
for _, id in ipairs(redis.call('SMEMBERS', key('owned', args.owner))) do markChanged(id) end
