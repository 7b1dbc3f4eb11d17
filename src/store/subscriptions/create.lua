-- args: now, id, fields, limit
-- Returns 0 if the tenant has as many subscriptions as it may, else 1.
-- include ../events/parts/log.lua
-- include parts/state.lua
-- include ../schedule/parts/mark-changed.lua
if redis.call('SCARD', key('subscriptions')) >= args.limit then return 0 end

registerTenant()
writeState(args.id, args.fields)
write('SADD', key('subscriptions'), args.id)
write('SADD', key('owned', args.fields.owner), args.id)
markChanged(args.id)
return 1
