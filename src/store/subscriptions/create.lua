-- Stores a new subscription, which is due at once for its handshake.
-- args: now, id, fields, limit, seen (for a conditional create: the {id, version} of each that the owner had), events
-- Returns {stale (the owner's are no longer those), full (the tenant has as many subscriptions as it may), due, toWake, wakeAt}.
-- include parts/state.lua
-- include parts/tell.lua
-- include ../schedule/parts/due.lua
if args.seen then
  if redis.call('SCARD', key('owned', args.fields.owner)) ~= #args.seen then return named({ stale = true }) end
  for _, seen in ipairs(args.seen) do
    local version, status = unpack(redis.call('HMGET', key('subscription', seen.id), 'version', 'status'))
    if tonumber(version) ~= seen.version or status == 'deleted' then return named({ stale = true }) end
  end
end
if redis.call('SCARD', key('subscriptions')) >= args.limit then return named({ full = true }) end

registerTenant()
writeState(args.id, args.fields)
write('SADD', key('subscriptions'), args.id)
write('SADD', key('owned', args.fields.owner), args.id)
return tellOwner({ due = markChanged(args.id) })
