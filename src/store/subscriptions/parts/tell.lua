-- Appends the events that a write to a subscription causes, in the same step as that write.
-- args: now, events [{id, alert, sealed, refs, subscriptions}]
-- include ../../alerts/parts/keyed.lua
-- include ../../alerts/parts/index.lua
-- include ../../events/parts/append.lua

-- Adds {toWake, wakeAt} to the reply. A subscription may have ended since it was matched.
local function tellOwner(reply)
  reply.toWake = {}
  for _, event in ipairs(args.events) do
    local listening = {}
    for _, id in ipairs(event.subscriptions) do
      local status = redis.call('HGET', key('subscription', id), 'status')
      if status and status ~= 'off' and status ~= 'deleted' then listening[#listening + 1] = id end
    end
    if #listening > 0 then
      putAlert(event.id, event.alert, args.now)
      reply.wakeAt = appendEvent(event, listening, args.now, reply.toWake) or reply.wakeAt
    end
  end
  return named(reply)
end
