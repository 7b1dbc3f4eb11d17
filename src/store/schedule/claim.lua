-- Takes the lease, or reads the subscription anew under a lease already held.
-- args: id, holder, host, leaseMs, noticeMs
-- Returns nil if the subscription is gone or is another process's to send to, else the fields of `describe`, with {waiting, reoffer}.
-- include ../bindings/parts/binding.lua
-- include ../events/parts/line.lua
-- include ../subscriptions/parts/state.lua
-- include parts/lease.lua
goOnWhenFull()
local status, holder, socket = unpack(redis.call('HMGET', key('subscription', args.id), 'status', 'lease', 'socket'))
if not status or status == 'deleted' then return nil end
if holder and holder ~= args.holder and not isAbandoned(args.id) then return nil end

if socket and socket ~= '' then
  if not isPresent(hostOf(socket)) then
    endBinding(args.id, 'lapsed')
  elseif hostOf(socket) ~= args.host and holder ~= args.holder then
    -- It stays due, so the sweep comes back to it until its host has claimed it or is gone.
    notify(socket, { kind = 'due', tenant = tenantName(), id = args.id })
    return nil
  end
end

extendLease(args.id)
write('SREM', key('idle'), args.id)
local at = positionOf(args.id)
-- Release 0.1 moves a cursor, and knows of no shares.
if at.isSharing then refillLog(args.id, at.first, at.cursor) end
local reply, waiting = describe(args.id, at), nextInLine(args.id, at)
reply.waiting = waiting and named(waiting)
reply.reoffer = nextReoffer(args.id)
return named(reply)
