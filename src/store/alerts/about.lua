-- Reads what entries of the index lead to, from the first on, for as many as one step holds.
-- args: targets (as entries.lua gives them)
-- Returns for each {terms, and either resource, or alert {id, ref, waitsAs} with events [{id, place, refs, isErased}]}.
-- include ../waiting/parts/room.lua

-- One resource can have a megabyte of terms.
local STEP_BYTES = 256 * 1024

local function eventsOf(id, place)
  local events = {}
  for _, eventId in ipairs({ id, id .. 'c' }) do
    local refs = redis.call('HGET', key('event', eventId), 'refs')
    if refs then
      local isErased = redis.call('HEXISTS', key('erasing'), id) == 1
      events[#events + 1] = named({ id = eventId, place = place, refs = refs, isErased = isErased })
    end
  end
  return events
end

-- What has gone since it was listed has no terms.
local function read(kind, name)
  if kind == '/' then return { terms = (termsOfResource(name)), resource = name } end
  local id = alertAt(name)
  if not id then return { terms = '' } end
  local head = redis.call('LRANGE', key('alert', id), REF, TERMS)
  local waitingName = waitingNameOf(id)
  local alert = { id = id, ref = head[REF + 1], waitsAs = waitingName and kindOf(waitingName) }
  return { terms = head[TERMS + 1], alert = named(alert), events = eventsOf(id, name) }
end

local found, bytes = {}, 0
for index, target in ipairs(args.targets) do
  local holding = read(string.match(target, '^(.)(.*)$'))
  found[index], bytes = named(holding), bytes + #holding.terms
  if bytes >= STEP_BYTES then break end
end
return found
