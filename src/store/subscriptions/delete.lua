-- Leaves a tombstone. Retention removes the log in bounded steps, and later the tombstone.
-- args: now, id, version (if it must be at that one)
-- Returns 0 if it is at another version, else 1.
-- include ../events/parts/log.lua
-- include parts/state.lua
local subscription = key('subscription', args.id)
if args.version and tonumber(redis.call('HGET', subscription, 'version')) ~= args.version then return 0 end
if write('SREM', key('subscriptions'), args.id) == 0 then return 1 end

write('SREM', key('owned', redis.call('HGET', subscription, 'owner')), args.id)
write('HDEL', subscription, 'sealed', 'lease')
writeState(args.id, { status = 'deleted', statusSince = args.now })
write('HINCRBY', subscription, 'revision', 1)
write('SREM', key('idle'), args.id)
write('ZREM', key('due'), args.id)
write('UNLINK', key('resend', args.id))
write('UNLINK', key('attempts', args.id))
write('ZADD', key('trim'), 0, args.id)
return 1
