-- Reads subscriptions with the figures of their logs, at a cost that does not grow with a backlog.
-- args: ids, deadLettersListed
-- Returns {seen (how many of the ids it has got through), found}. For each that exists, `found` has the fields of `describe`,
-- with {id, dueInMs, waiting, redrive, resends, oldestEventAt} and, of its dead letters, {deadLetters, rejected,
-- redrives (three counts), firstDeadLetterAt, deadLetterNumbers}.
-- include ../events/parts/line.lua
-- include parts/state.lua
-- Beyond this many dead letters, one that is being replayed counts twice.
local MAX_COMPARED = 1000

-- The script stops after the subscription that takes it past so many bytes of definitions, or past MAX_COMPARED.
local MAX_BYTES = 1024 * 1024
local bytes, compared = 0, 0

local function timeOf(pointer)
  return pointer and select(2, splitPointer(pointer))
end

local function addDeadLetters(reply, id)
  local first = entriesOf({ 'dead' }, id, '-inf', '+inf', args.deadLettersListed)
  if #first == 0 then return end
  reply.deadLetters = redis.call('ZCARD', key('dead', id))
  reply.rejected = redis.call('ZCARD', key('rejected', id))
  reply.redrives = redis.call('ZCARD', key('reoffers', id))
  reply.redrive = nextRedrive(id)
  reply.firstDeadLetterAt = timeOf(first[1].pointer)
  reply.deadLetterNumbers = {}
  for index, entry in ipairs(first) do reply.deadLetterNumbers[index] = entry.number end
end

-- The delivered events that wait to be sent again. The other resends are dead letters, and counted as such.
local function countResends(id)
  local count = redis.call('ZCARD', key('resend', id))
  if count == 0 then return 0 end
  local dead = entriesOf({ 'dead' }, id, firstResend(id), '+inf', MAX_COMPARED)
  compared = compared + #dead
  for _, entry in ipairs(dead) do
    if redis.call('ZSCORE', key('resend', id), entry.number) then count = count - 1 end
  end
  return count
end

local seen, found = 0, {}
for _, id in ipairs(args.ids) do
  if bytes >= MAX_BYTES or compared >= MAX_COMPARED then break end
  local size = redis.call('HSTRLEN', key('subscription', id), 'sealed')
  seen, bytes = seen + 1, bytes + size
  if size > 0 then
    local at = positionOf(id)
    local reply, waiting = describe(id, at), nextInLine(id, at)
    local due = redis.call('ZSCORE', key('due'), id)
    reply.id = id
    reply.dueInMs = due and due - peekClock()
    reply.waiting = waiting and named(waiting)
    reply.oldestEventAt = timeOf(pointerAt(id, at.first, at.cursor + 1))
    reply.resends = countResends(id)
    addDeadLetters(reply, id)
    found[#found + 1] = named(reply)
  end
end
return named({ seen = seen, found = found })
