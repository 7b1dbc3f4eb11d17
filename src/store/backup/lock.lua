-- Takes the lock for a backup, also on a Redis that is over its `maxmemory`.
-- args: lock, lockMs
-- Returns nil if another backup holds it.
goOnWhenFull()
return redis.call('SET', BACKUP_LOCK, args.lock, 'PX', args.lockMs, 'NX')
