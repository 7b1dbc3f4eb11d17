-- Keeps a resource's held versions or, without any, lets go of them.
-- args: ref, sealed, retryAt, since, alert (as `putAlert` takes it)
-- include ../alerts/parts/keyed.lua
-- include ../alerts/parts/index.lua
local id = idByResource('held', args.ref)
if args.sealed then
  write('HSET', key('held', args.ref), 'sealed', args.sealed)
  write('ZADD', key('holds'), args.retryAt, args.ref)
  putAlert(id, args.alert, args.since)
else
  write('DEL', key('held', args.ref))
  write('ZREM', key('holds'), args.ref)
  forgetAlert(id)
end
