-- Leaves a tombstone. Retention removes the log in bounded steps, and later the tombstone.
-- args: now, id
-- Uses: roster
local subscription = key('subscription', args.id)
if write('SREM', key('subscriptions'), args.id) == 0 then return end

write('SREM', key('owned', redis.call('HGET', subscription, 'owner')), args.id)
write('HDEL', subscription, 'sealed', 'lease')
write('HSET', subscription, 'status', 'deleted', 'statusSince', args.now)
write('HINCRBY', subscription, 'revision', 1)
write('ZREM', key('due'), args.id)
write('UNLINK', key('resend', args.id))
write('UNLINK', key('attempts', args.id))
write('ZADD', key('trim'), 0, args.id)
noteRosterChange(args.id)
