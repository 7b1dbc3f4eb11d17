-- Keeps a resource's held versions or, without any, lets go of them.
-- args: ref, sealed, retryAt
if args.sealed then
  write('HSET', key('held', args.ref), 'sealed', args.sealed)
  write('ZADD', key('holds'), args.retryAt, args.ref)
else
  write('DEL', key('held', args.ref))
  write('ZREM', key('holds'), args.ref)
end
