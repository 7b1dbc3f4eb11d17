-- Changes how many of a tenant's erasures wait for a rewrite of the append-only file.
-- args: rewrites (a key), by
goOnWhenFull()
if write('HINCRBY', args.rewrites, tenantName(), args.by) <= 0 then write('HDEL', args.rewrites, tenantName()) end
