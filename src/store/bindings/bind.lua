-- Binds subscriptions to a socket, taking them from any other, and owes each a handshake.
-- args: socket, ids, credential, isStored (the credential is one of the broker's stored tokens), presenceMs
-- Returns {revoked}, or else {bound}: the ids that still are websocket subscriptions.
-- include ../schedule/parts/due.lua
-- include parts/binding.lua
if args.isStored and redis.call('HEXISTS', TOKENS, args.credential) == 0 then return named({ revoked = true }) end

goOnWhenFull()
announce(hostOf(args.socket), args.presenceMs)
local bound = {}
for _, id in ipairs(args.ids) do
  local subscription = key('subscription', id)
  local channelType, status, owed = unpack(redis.call('HMGET', subscription, 'channelType', 'status', 'handshakesOwed'))
  if channelType == 'websocket' and status ~= 'deleted' then
    local before = socketOf(id)
    if before and before ~= args.socket then haveChecked(before) end
    -- Nothing is sent while it is off, so the renewals of that time must not add up.
    local addsUp = before == args.socket and status ~= 'off'
    writeFields(subscription, { socket = args.socket, boundBy = args.credential, handshakesOwed = addsUp and owed + 1 or 1 })
    markChanged(id)
    bound[#bound + 1] = id
  end
end
return named({ bound = bound })
