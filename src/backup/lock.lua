-- Takes the lock for a backup, also on a Redis that is over its `maxmemory`, and clears what a killed one has left.
-- args: lock, lockMs
-- Returns nil if another backup holds it.
goOnWhenFull()
if not redis.call('SET', BACKUP_LOCK, args.lock, 'PX', args.lockMs, 'NX') then return nil end
return redis.call('UNLINK', BACKUP_JOURNAL, BACKUP_FOLLOWED, BACKUP_CHANGES, BACKUP_LAST)
