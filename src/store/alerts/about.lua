-- One step of listing all that names one value.
-- args: starts (what its terms may start with), after (the last entry of the step before), limit
-- Returns {resources, alerts [{id, ref}], after (unless nothing is left)}.
-- include parts/keyed.lua
-- include parts/index.lua
local set, start = homeOf(args.starts[1])
local entries = redis.call('ZRANGEBYLEX', set, '(' .. (args.after or start), '(' .. start .. '~', 'LIMIT', 0, args.limit)
local resources, alerts = {}, {}
for _, entry in ipairs(entries) do
  local kind, target = string.match(entry, '^(.)(.*)$', #start + 1)
  if kind == '/' then
    if hasAnyOf((termsOfResource(target)), args.starts) then resources[#resources + 1] = target end
  else
    local id = alertAt(target)
    local head = redis.call('LRANGE', key('alert', id), REF, TERMS)
    if hasAnyOf(head[TERMS + 1], args.starts) then alerts[#alerts + 1] = named({ id = id, ref = head[REF + 1] }) end
  end
end
return named({ resources = resources, alerts = alerts, after = #entries == args.limit and entries[#entries] })
