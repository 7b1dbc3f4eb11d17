-- Reading and changing a subscription's own fields.
-- include ../../bindings/parts/presence.lua
-- include ../../events/parts/log.lua
-- include ../../schedule/parts/clock.lua

-- What the scripts need of a subscription: who may write it, and where its log stands.
local function positionOf(id)
  local state = redis.call('HMGET', key('subscription', id), 'lease', 'revision', 'first', 'cursor', 'stampedAt', 'sharing')
  return {
    holder = state[1],
    revision = tonumber(state[2]),
    first = tonumber(state[3]),
    cursor = tonumber(state[4]),
    redatedAt = tonumber(state[5]) or 0,
    isSharing = state[6] ~= false,
  }
end

-- The fields of a reply that `assemble` in subscription.ts makes a Subscription of.
local function describe(id, at)
  local subscription = key('subscription', id)
  local owner, lastAttemptClock, socket = unpack(redis.call('HMGET', subscription, 'owner', 'lastAttemptClock', 'socket'))
  return {
    state = cjson.encode(redis.call('HGETALL', subscription)),
    count = eventCount(id, at.first),
    ownerValidUntil = tonumber(redis.call('HGET', key('owners'), owner)),
    sinceAttemptMs = lastAttemptClock and peekClock() - lastAttemptClock,
    bindingLapsed = socket and socket ~= '' and not isPresent(hostOf(socket)),
  }
end

-- A new definition, or being switched off or on, changes which events a subscription gets.
-- Subscription index versions follow the clock, so that one lost in a failover is not given out again for another change.
local function writeState(id, fields)
  local wasOff = fields.status and redis.call('HGET', key('subscription', id), 'status') == 'off'
  writeFields(key('subscription', id), fields)
  if not (fields.sealed or wasOff or fields.status == 'off' or fields.status == 'deleted') then return end
  local version = math.max((tonumber(redis.call('HGET', key('roster'), 'version')) or 0) + 1, args.now)
  write('HSET', key('roster'), 'version', version)
  write('ZADD', key('changes'), version, id)
end
