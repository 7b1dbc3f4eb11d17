-- Deletes a subscription, leaving a tombstone. Retention removes the log in bounded steps, and later the tombstone.
-- args: now, id, version (if it must be at that one), events
-- Returns {stale (it is at another version), dropped (the events that will now never be delivered), toWake, wakeAt}.
-- include ../bindings/parts/binding.lua
-- include ../schedule/parts/due.lua
-- include parts/state.lua
-- include parts/tell.lua
goOnWhenFull()
local subscription = key('subscription', args.id)
if args.version and tonumber(redis.call('HGET', subscription, 'version')) ~= args.version then return named({ stale = true }) end
if write('SREM', key('subscriptions'), args.id) == 0 then return named({ dropped = 0 }) end

local at = positionOf(args.id)
local dropped = eventCount(args.id, at.first) - at.cursor + redis.call('ZCARD', key('dead', args.id))
write('SREM', key('owned', redis.call('HGET', subscription, 'owner')), args.id)
write('HDEL', subscription, 'sealed', 'lease')
endBinding(args.id, 'deleted')
writeState(args.id, { status = 'deleted', statusSince = args.now })
write('HINCRBY', subscription, 'revision', 1)
write('SREM', key('idle'), args.id)
setDue(args.id, NOT_DUE)
for _, kind in ipairs({ 'resend', 'rejected', 'reoffers', 'causes', 'attempts' }) do write('UNLINK', key(kind, args.id)) end
write('ZADD', key('trim'), 0, args.id)
return tellOwner({ dropped = dropped })
