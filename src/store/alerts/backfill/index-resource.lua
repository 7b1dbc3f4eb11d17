-- Indexes a resource, unless it has been written since it was read.
-- args: ref, version, terms
-- include ../parts/keyed.lua
-- include ../parts/terms.lua
local version, state = unpack(redis.call('HMGET', key('resource', args.ref), 'version', 'state'))
if tonumber(version) ~= args.version then return end
-- A stub has lost most of its names, and stays under those that it had.
local known = termsOfResource(args.ref)
indexResource(args.ref, args.version, state == 'stub' and known ~= '' and known or args.terms)
