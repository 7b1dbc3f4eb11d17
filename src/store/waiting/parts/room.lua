-- The waiting room holds each alert that cannot go out yet, as one entry under the name `KIND:SUBJECT`.
--
-- Life cycle: an entry is open until it is mended or given up, and its alert keeps one id throughout.
-- Fence: every save gives it a new revision, and a script changes it only if the revision is still the one that was read.
-- Order: a subscription's line lists the relayed entries that it waits for. No relayed event enters its log while an
-- earlier one stands in its line, and when an entry leaves a line, the next one there is due at once.
-- include ../../alerts/parts/index.lua
local function kindOf(name)
  return string.match(name, '^%a+')
end

-- Nil unless this alert is waiting.
local function waitingNameOf(alertId)
  return redis.call('HGET', key('waiting-alerts'), alertId)
end

local function subscribersWaitingFor(name)
  local owed, undecided = unpack(redis.call('HMGET', key('waiting', name), 'owed', 'undecided'))
  return string.gmatch((owed or '') .. ' ' .. (undecided or ''), '%S+')
end

-- The first of a line holds up all behind it, so its tries are listed apart from those that can wait their turn.
local function setNextTry(name, at, isFirstInLine)
  local usual, urgent = key('waiting-due', kindOf(name)), key('waiting-due', kindOf(name) .. ':first')
  write('ZREM', isFirstInLine and usual or urgent, name)
  if at then write('ZADD', isFirstInLine and urgent or usual, at, name) else write('ZREM', usual, name) end
end

-- In the order of arrival. A new entry goes last.
local function positionOf(name)
  local list = key('waiting-list', kindOf(name))
  return tonumber(redis.call('ZSCORE', list, name)) or (tonumber(redis.call('ZRANGE', list, -1, -1, 'WITHSCORES')[2]) or 0) + 1
end

local function isBehindAnother(subscription, position)
  return redis.call('ZCOUNT', key('waiting-line', subscription), '-inf', '(' .. position) > 0
end

-- Takes an entry out of every line but those of the subscriptions in `staysIn`.
local function leaveLines(name, staysIn)
  for subscription in subscribersWaitingFor(name) do
    local line = key('waiting-line', subscription)
    if not staysIn[subscription] and write('ZREM', line, name) == 1 then
      local first = redis.call('ZRANGE', line, 0, 0)[1]
      if first then setNextTry(first, 0, true) end
    end
  end
end

-- entry: fields (as waiting.ts reads them), alert (as `putAlert` takes it). `inLine` is a set of subscriptions.
local function saveEntry(name, entry, inLine, now)
  local position, isFirstInLine = positionOf(name), false
  leaveLines(name, inLine)
  for subscription in pairs(inLine) do
    write('ZADD', key('waiting-line', subscription), position, name)
    isFirstInLine = isFirstInLine or not isBehindAnother(subscription, position)
  end
  write('DEL', key('waiting', name))
  writeFields(key('waiting', name), entry.fields)
  write('ZADD', key('waiting-list', kindOf(name)), position, name)
  write('HSET', key('waiting-alerts'), entry.fields.alertId, name)
  setNextTry(name, entry.fields.retryAt, isFirstInLine)
  -- A search shows the latest refusal, at its own time.
  if kindOf(name) == 'refused' then forgetAlert(entry.fields.alertId) end
  putAlert(entry.fields.alertId, entry.alert, now)
end

-- Returns its alert's id, or nil if there was no such entry. The alert's record stays.
local function removeEntry(name)
  local alertId = redis.call('HGET', key('waiting', name), 'alertId')
  if not alertId then return nil end
  leaveLines(name, {})
  setNextTry(name, nil, false)
  write('DEL', key('waiting', name))
  write('ZREM', key('waiting-list', kindOf(name)), name)
  write('HDEL', key('waiting-alerts'), alertId)
  return alertId
end

-- A mended alert that nobody has had is taken off the record. If it now has an event, that puts it back under the same id.
local function endEntry(name, ending)
  local alertId = redis.call('HGET', key('waiting', name), 'alertId')
  if ending == 'given-up' and kindOf(name) ~= 'relayed' then addPairs(alertId, EVERYBODY, GIVEN_UP) end
  if ending == 'given-up' then
    for subscription in subscribersWaitingFor(name) do addPairs(alertId, subscription, GIVEN_UP) end
  end
  removeEntry(name)
  if ending == 'mended' and hasNoDeliveries(alertId) then forgetAlert(alertId) end
end

-- changes: [{name, revision (as read; empty if there was no entry), ending, next (an entry), limit (of entries of its kind)}]
local function areAsRead(changes)
  for _, change in ipairs(changes) do
    if (redis.call('HGET', key('waiting', change.name), 'revision') or '') ~= change.revision then return false end
  end
  return true
end

local function applyChanges(changes, now)
  for _, change in ipairs(changes) do
    if change.ending then endEntry(change.name, change.ending) end
    local isFull = change.limit and change.revision == '' and redis.call('ZCARD', key('waiting-list', kindOf(change.name))) >= change.limit
    if change.next and not isFull then saveEntry(change.name, change.next, {}, now) end
  end
end

-- Holds a relayed event for those who cannot be given it now, and returns the others.
-- wait: name, next (the entry, if it stays), owed and undecided (subscriptions), blocksLaterEvents (later events wait for these),
--       keepsFetching (even if nobody waits)
local function holdWhereNeeded(wait, ready, now)
  local position, served, owed, inLine = positionOf(wait.name), {}, wait.owed, {}
  if wait.blocksLaterEvents then
    for _, subscription in ipairs(owed) do inLine[subscription] = true end
    for _, subscription in ipairs(wait.undecided) do inLine[subscription] = true end
  end
  local isAnyHeld = redis.call('EXISTS', key('waiting-list', 'relayed')) == 1
  for _, subscription in ipairs(ready) do
    if isAnyHeld and isBehindAnother(subscription, position) then
      owed[#owed + 1] = subscription
      inLine[subscription] = true
    elseif not isAnyHeld or redis.call('SISMEMBER', key('subscriptions'), subscription) == 1 then
      served[#served + 1] = subscription
    end
  end
  if #owed + #wait.undecided > 0 or wait.keepsFetching then
    wait.next.fields.owed, wait.next.fields.undecided = table.concat(owed, ' '), table.concat(wait.undecided, ' ')
    saveEntry(wait.name, wait.next, inLine, now)
  else
    removeEntry(wait.name)
  end
  return served
end
