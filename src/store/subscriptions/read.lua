-- Reads subscriptions with the figures of their logs, at a cost that does not grow with a backlog.
-- args: ids
-- Returns for each that exists {id, state, count, ownerValidUntil, waiting, oldestEventAt, deadLetters, firstDeadLetterAt}.
-- include ../events/parts/line.lua
-- include parts/state.lua
local function timeOf(pointer)
  return pointer and select(2, splitPointer(pointer))
end

local found = {}
for _, id in ipairs(args.ids) do
  if redis.call('HEXISTS', key('subscription', id), 'sealed') == 1 then
    local at = positionOf(id)
    local reply, waiting = describe(id, at), nextInLine(id, at)
    local due = redis.call('ZSCORE', key('due'), id)
    reply.id = id
    reply.dueInMs = due and due - peekClock()
    reply.waiting = waiting and named(waiting)
    reply.oldestEventAt = timeOf(pointerAt(id, at.first, at.cursor + 1))
    reply.deadLetters = redis.call('ZCARD', key('dead', id))
    reply.firstDeadLetterAt = timeOf(redis.call('ZRANGE', key('dead', id), 0, 0)[1])
    found[#found + 1] = named(reply)
  end
end
return found
