-- A host is a process that holds websockets. Its bindings count for as long as it keeps announcing itself.
-- include ../../schedule/parts/clock.lua

-- What is left of a dead host is removed after this long.
local LEFTOVER_MS = 60000

local function hostOf(socket)
  return string.match(socket, '^[^/]+')
end

local function announce(host, forMs)
  redis.call('SET', HOSTS .. host, clock() + forMs, 'PX', LEFTOVER_MS)
end

local function isPresent(host)
  return (tonumber(redis.call('GET', HOSTS .. host)) or 0) > peekClock()
end

-- Leaves a notice for the host of a socket. inbox.ts lists their kinds.
local function notify(socket, notice)
  local inbox = INBOXES .. hostOf(socket)
  notice.socket = socket
  redis.call('RPUSH', inbox, cjson.encode(notice))
  redis.call('PEXPIRE', inbox, LEFTOVER_MS)
end
