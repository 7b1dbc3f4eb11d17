-- Shrinks a resource to its stub, or forgets one that was deleted, unless it has been written since.
-- args: ref, version, before, sealed (the stub), stubbedAt (if the stub may go in its turn)
local resource = key('resource', args.ref)
local writtenAt = tonumber(redis.call('ZSCORE', key('written'), args.ref))
if not writtenAt or writtenAt > args.before or tonumber(redis.call('HGET', resource, 'version')) ~= args.version then return end

goOnWhenFull()
write('ZREM', key('written'), args.ref)
if args.sealed then
  write('HSET', resource, 'state', 'stub', 'sealed', args.sealed, 'version', args.version + 1)
  if args.stubbedAt then write('ZADD', key('stubs'), args.stubbedAt, args.ref) else write('ZREM', key('stubs'), args.ref) end
elseif redis.call('HGET', resource, 'state') == 'deleted' and redis.call('HEXISTS', resource, 'upstream') == 0 then
  -- A watched resource's tombstone stays: the server may list its older versions again.
  write('DEL', resource)
  -- Its versions go on from here if it is published anew, so that no number stands for two contents.
  write('HSET', key('forgotten'), redis.sha1hex(args.ref), args.version)
end
