-- Records a step of each of several turns and, in the same round trip, hands each its next event or ends it.
-- args: now, steps [{id, lease, revision, fields, settled {number, eventId, dead, resent},
--       dueIfIdle and dueIfWaiting (absent: keep the lease; 0: release it, with nothing due)}]
-- Returns for each step 'lost', 'stale', the time that it is due after its release, or what is next in line.
-- include ../events/parts/log.lua
-- include ../subscriptions/parts/state.lua
local function record(step)
  local id, settled = step.id, step.settled
  local at = positionOf(id)
  if at.lease ~= step.lease then return 'lost' end
  if at.revision ~= step.revision then return 'stale' end

  if settled then settle(id, at, settled, step.fields) end
  writeState(id, step.fields)

  local waiting = nextInLine(id, at, firstResend(id))
  local due = step.dueIfIdle
  if #waiting > 0 then due = step.dueIfWaiting end
  if not due then return waiting end

  -- Looking and releasing are one step, so an event committed during the turn is never left behind.
  write('HDEL', key('subscription', id), 'lease')
  if #waiting == 0 then write('SADD', key('idle'), id) end
  if due > 0 then write('ZADD', key('due'), due, id) else write('ZREM', key('due'), id) end
  return due
end

local results = {}
for index, step in ipairs(args.steps) do results[index] = record(step) end
return results
