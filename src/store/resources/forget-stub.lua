-- Takes an old stub off the list of those that may go and, unless it is to stay, removes every trace of its resource.
-- args: ref, before, stays
-- include ../alerts/parts/terms.lua
local resource = key('resource', args.ref)
local stubbedAt = tonumber(redis.call('ZSCORE', key('stubs'), args.ref))
if not stubbedAt or stubbedAt > args.before then return end

goOnWhenFull()
write('ZREM', key('stubs'), args.ref)
-- A watched resource's stays: the server may list the same version again.
if args.stays or redis.call('HGET', resource, 'state') ~= 'stub' or redis.call('HEXISTS', resource, 'upstream') == 1 then return end
replaceEntries((termsOfResource(args.ref)), '', '/' .. args.ref)
write('DEL', resource)
