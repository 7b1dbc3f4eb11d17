-- Puts a refused alert on record. A later refusal of the same resource replaces the cause, and keeps the first time.
-- args: now, ref, refusal, alert (as `putAlert` takes it), limit
-- include ../alerts/parts/keyed.lua
-- include ../alerts/parts/index.lua
goOnWhenFull()
if redis.call('HLEN', key('refusals')) >= args.limit and redis.call('HEXISTS', key('refusals'), args.ref) == 0 then return end
registerTenant()
write('HSET', key('refusals'), args.ref, args.refusal)
write('ZADD', key('refused'), 'NX', args.now, args.ref)
-- A search shows the latest refusal, at its own time.
local id = idByResource('refused', args.ref)
forgetAlert(id)
putAlert(id, args.alert, args.now)
