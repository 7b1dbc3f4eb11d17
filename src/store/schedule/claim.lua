-- For each of several turns: takes the lease, or reads the subscription anew under a lease already held.
-- args: host, leaseMs, noticeMs, items [{id, holder}]
-- Returns for each: nil if the subscription is gone or is another process's to send to, else the fields of `describe`,
--         with {waiting, redrive}.
-- include ../bindings/parts/binding.lua
-- include ../events/parts/line.lua
-- include ../subscriptions/parts/state.lua
-- include parts/batch.lua
-- include parts/lease.lua
local function claim(id, claimant)
  local status, holder, socket = unpack(redis.call('HMGET', key('subscription', id), 'status', 'lease', 'socket'))
  if not status or status == 'deleted' then return false end
  if holder and holder ~= claimant and not isAbandoned(id) then return false end

  if socket and socket ~= '' then
    if not isPresent(hostOf(socket)) then
      endBinding(id, 'lapsed')
    elseif hostOf(socket) ~= args.host and holder ~= claimant then
      -- It stays due, so the sweep comes back to it until its host has claimed it or is gone.
      notify(socket, { kind = 'due', tenant = tenantName(), id = id })
      return false
    end
  end

  extendLease(id, claimant)
  write('SREM', key('idle'), id)
  local at = positionOf(id)
  local reply, waiting = describe(id, at), nextInLine(id, at)
  reply.waiting = waiting and named(waiting)
  reply.redrive = nextRedrive(id)
  return named(reply)
end

goOnWhenFull()
return answerEach(function(item) return claim(item.id, item.holder) end)
