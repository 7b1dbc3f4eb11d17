-- Moves one refusal or hold of format 1 or 2 into the waiting room, unless another process has been faster.
-- args: list and member (where it is listed), name, next (as `saveEntry` takes it), at (its time in a search)
-- include ../alerts/parts/keyed.lua
-- include parts/room.lua
if not redis.call('ZSCORE', key(args.list), args.member) then return end
goOnWhenFull()
local kind, inLine = kindOf(args.name), {}
if kind == 'relayed' then
  for subscription in string.gmatch(args.next.fields.undecided, '%S+') do
    if write('ZREM', key('relay-line', subscription), args.member) == 1 then inLine[subscription] = true end
  end
  write('DEL', key('relay-held', args.member))
  write('ZREM', key('relay-due'), args.member)
else
  -- These had an id that no event can have. Only the record knows by which patients a refusal is found.
  local formerId = (kind == 'refused' and 'refused-' or 'held-') .. redis.sha1hex(args.member)
  args.next.alert.terms = redis.call('LINDEX', key('alert', formerId), TERMS) or args.next.alert.terms
  forgetAlert(formerId)
  if kind == 'refused' then write('HDEL', key('refusals'), args.member) else write('DEL', key('held', args.member)) end
end
write('ZREM', key(args.list), args.member)
saveEntry(args.name, args.next, inLine, args.at)
