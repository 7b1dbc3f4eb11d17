-- Keeps what a binding token grants, and forgets the owner's oldest grants beyond a number.
-- args: prefix (of the grants' keys), list (the key of the owner's hashes), hash, grant, forMs, limit
-- It works in a full Redis, since deliveries are what frees its memory.
goOnWhenFull()
redis.call('SET', args.prefix .. args.hash, args.grant, 'PX', args.forMs)
if redis.call('RPUSH', args.list, args.hash) > args.limit then redis.call('DEL', args.prefix .. redis.call('LPOP', args.list)) end
redis.call('PEXPIRE', args.list, args.forMs)
