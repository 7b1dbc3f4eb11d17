-- Keeps a resource's held versions or, without fields, lets go of them.
-- args: ref, fields, retryAt
if args.fields then
  writeFields(key('held', args.ref), args.fields)
  write('ZADD', key('holds'), args.retryAt, args.ref)
else
  write('DEL', key('held', args.ref))
  write('ZREM', key('holds'), args.ref)
end
