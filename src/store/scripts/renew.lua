-- args: now, id, lease, leaseMs
-- Returns nil if the lease is lost, else what waits.
-- Uses: log, lease
if redis.call('HGET', key('subscription', args.id), 'lease') ~= args.lease then return nil end

extendLease(args.id)
return waitingFor(args.id)
