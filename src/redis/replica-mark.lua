-- A write that stands for all before it, for WAIT to count. It is a script so that it also works in a full Redis.
-- args: key, forMs
goOnWhenFull()
redis.call('SET', args.key, '', 'PX', args.forMs)
