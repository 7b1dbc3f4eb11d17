-- Stores a new subscription, which is due at once for its handshake.
-- args: now, id, fields, limit
-- Returns {created (false if the tenant has as many subscriptions as it may), due}.
-- include parts/state.lua
-- include ../schedule/parts/due.lua
if redis.call('SCARD', key('subscriptions')) >= args.limit then return named({ created = false }) end

registerTenant()
writeState(args.id, args.fields)
write('SADD', key('subscriptions'), args.id)
write('SADD', key('owned', args.fields.owner), args.id)
return named({ created = true, due = markChanged(args.id) })
