-- One step of listing what the index has under one value.
-- args: value, after (the last entry of the step before), limit
-- Returns {targets (each `/` and a resource, or `:` and an alert's place), after (unless nothing is left)}.
-- include parts/terms.lua
local set, start = homeOf(args.value)
local entries = redis.call('ZRANGEBYLEX', set, '(' .. (args.after or start), '(' .. start .. '~', 'LIMIT', 0, args.limit)
local targets = {}
for index, entry in ipairs(entries) do targets[index] = string.sub(entry, #start + 1) end
return named({ targets = targets, after = #entries == args.limit and entries[#entries] })
