-- One step of listing all that names one value.
-- args: starts (what its terms may start with), after (the last entry of the step before), limit
-- Returns {resources, alerts [{id, ref}], events [{id, place, refs, isErased}], terms (all that the value has, in any scope),
--          after (unless nothing is left)}.
-- include parts/index.lua
local set, start = homeOf(args.starts[1])
local value = string.sub(args.starts[1], 1, VALUE_LENGTH)
local resources, alerts, events, terms, isListed = {}, {}, {}, {}, {}

local function isWanted(itsTerms)
  for term in string.gmatch(itsTerms, '%S+') do
    if not isListed[term] and string.sub(term, 1, VALUE_LENGTH) == value then terms[#terms + 1] = term end
    isListed[term] = true
  end
  return hasAnyOf(itsTerms, args.starts)
end

local function addAlert(id, ref, place)
  alerts[#alerts + 1] = named({ id = id, ref = ref })
  for _, eventId in ipairs({ id, id .. 'c' }) do
    local refs = redis.call('HGET', key('event', eventId), 'refs')
    if refs then
      local isErased = redis.call('HEXISTS', key('erasing'), id) == 1
      events[#events + 1] = named({ id = eventId, place = place, refs = refs, isErased = isErased })
    end
  end
end

local entries = redis.call('ZRANGEBYLEX', set, '(' .. (args.after or start), '(' .. start .. '~', 'LIMIT', 0, args.limit)
for _, entry in ipairs(entries) do
  local kind, target = string.match(entry, '^(.)(.*)$', #start + 1)
  if kind == '/' then
    if isWanted((termsOfResource(target))) then resources[#resources + 1] = target end
  else
    local id = alertAt(target)
    local head = redis.call('LRANGE', key('alert', id), REF, TERMS)
    if isWanted(head[TERMS + 1]) then addAlert(id, head[REF + 1], target) end
  end
end
local after = #entries == args.limit and entries[#entries]
return named({ resources = resources, alerts = alerts, events = events, terms = terms, after = after })
