-- Removes the notice of a loss, if it is still the one that was shown.
-- args: key, id
-- Returns 1 if it was.
local open = redis.call('GET', args.key)
if not open or cjson.decode(open).id ~= args.id then return 0 end
return redis.call('DEL', args.key)
