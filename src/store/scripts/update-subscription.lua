-- A change by a subscriber or an operator.
-- args: now, id, revision, fields, setAside (the number of the event that is next in line, to become a dead letter)
-- Returns 'stale' if the subscription has changed since it was read, 'wake' if a worker must be woken, else 'ok'.
-- Uses: log, roster, nudge
local subscription = key('subscription', args.id)
local revision, cursor = unpack(redis.call('HMGET', subscription, 'revision', 'cursor'))
local resend = firstResend(args.id)
if tonumber(revision) ~= args.revision or (args.setAside and args.setAside ~= (resend or cursor + 1)) then return 'stale' end

writeFields(subscription, args.fields)
if args.fields.sealed then noteRosterChange(args.id) end
if args.setAside then settle(args.id, { number = args.setAside, dead = true, resent = resend }, args.now) end
return nudge(args.id) and 'wake' or 'ok'
