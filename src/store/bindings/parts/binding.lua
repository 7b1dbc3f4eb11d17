-- A binding is the field `socket` of a subscription, as `host/serial`. Only that host sends to the subscription.
-- include presence.lua

local function socketOf(id)
  local socket = redis.call('HGET', key('subscription', id), 'socket')
  return socket ~= '' and socket
end

local notified = {}
local function haveChecked(socket)
  if not notified[socket] then notify(socket, { kind = 'check' }) end
  notified[socket] = true
end

local function clearBinding(id, ending)
  write('HSET', key('subscription', id), 'socket', '', 'ending', ending)
end

-- For an ending that the host has yet to learn of. The caller sees to it that a turn under way reads the subscription anew.
local function endBinding(id, ending)
  local socket = socketOf(id)
  if not socket then return end
  clearBinding(id, ending)
  haveChecked(socket)
end
