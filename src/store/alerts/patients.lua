-- Finds the stored Patients that have a number.
-- args: starts (what its terms may start with), limit
-- Returns their ids.
-- include parts/keyed.lua
-- include parts/terms.lua
local set, start = homeOf(args.starts[1])
local prefix, ids = start .. '/Patient/', {}
local hasNumber = havingAnyOf(args.starts)
for _, entry in ipairs(redis.call('ZRANGEBYLEX', set, '(' .. prefix, '(' .. prefix .. '~', 'LIMIT', 0, args.limit)) do
  local id = string.sub(entry, #prefix + 1)
  if hasNumber((termsOfResource('Patient/' .. id))) then ids[#ids + 1] = id end
end
return ids
