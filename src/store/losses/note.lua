-- Sets one key. It is a script so that it also works in a full Redis.
-- args: key, value
goOnWhenFull()
redis.call('SET', args.key, args.value)
