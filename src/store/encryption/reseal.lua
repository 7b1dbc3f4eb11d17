-- Replaces an encrypted value, unless it has been written since it was read.
-- args: key, old, new
if redis.call('HGET', args.key, 'sealed') == args.old then write('HSET', args.key, 'sealed', args.new) end
