-- Writes one field of the relay's link, unless it has been written since it was read.
-- args: part (the hash), field, old (none if it was missing), new
-- Returns {swapped}.
-- An event that is refused for lack of room must still leave its trace.
goOnWhenFull()
local target = key('relay-link', args.part)
if redis.call('HGET', target, args.field) ~= (args.old or false) then return named({}) end
write('HSET', target, args.field, args.new)
registerTenant()
return named({ swapped = true })
