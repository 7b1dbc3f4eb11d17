-- Records a step of each of several turns and, in the same round trip, hands each its next event or ends it.
-- args: now, items [{id, holder, revision, fields, settled (as `settle` takes it), redrivesAll, noRedriveForMs,
--       ifIdle and ifWaiting (each 'go-on', or how long after its release it is due)}]
-- Returns as JSON, for each step {outcome ('lost', 'stale', 'goes-on' or 'released'), waiting, redrive, due (on the store's clock)}.
-- include ../alerts/parts/record.lua
-- include ../events/parts/line.lua
-- include ../subscriptions/parts/state.lua
-- include parts/batch.lua
-- include parts/due.lua
local deliveredTo = {}

local function noteDelivery(eventId, id)
  deliveredTo[eventId] = deliveredTo[eventId] or {}
  table.insert(deliveredTo[eventId], id)
end

local function record(step)
  local id = step.id
  local at = positionOf(id)
  if at.holder ~= step.holder then return { outcome = 'lost' } end
  if at.revision ~= step.revision then return { outcome = 'stale' } end

  if step.settled and settle(id, at, step.settled, step.fields) then noteDelivery(step.settled.eventId, id) end
  if step.noRedriveForMs then postponeRedrives(id, step.noRedriveForMs) end
  if step.redrivesAll then redriveAll(id) end
  if step.fields.lastAttemptAt then step.fields.lastAttemptClock = clock() end
  writeState(id, step.fields)

  local waiting = nextInLine(id, at)
  local sequel = waiting and step.ifWaiting or step.ifIdle
  if sequel == 'go-on' then
    return { outcome = 'goes-on', waiting = waiting and named(waiting), redrive = nextRedrive(id) }
  end

  -- Looking and releasing are one step, so an event committed during the turn is never left behind.
  write('HDEL', key('subscription', id), 'lease')
  if not waiting then write('SADD', key('idle'), id) end
  return { outcome = 'released', waiting = waiting and named(waiting), due = setDue(id, tonumber(sequel)) }
end

goOnWhenFull()
local results = answerEach(function(step) return named(record(step)) end)
for eventId, ids in pairs(deliveredTo) do noteDeliveries(eventId, ids, args.now) end
return cjson.encode(results)
