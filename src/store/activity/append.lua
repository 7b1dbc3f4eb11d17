-- Adds to the bounded lists that operators read.
-- args: lists [{kind, id, entries, limit}]
goOnWhenFull()
for _, list in ipairs(args.lists) do
  if list.kind == 'audit' or redis.call('SISMEMBER', key('subscriptions'), list.id) == 1 then
    local target = key(list.kind, list.id)
    inChunks(list.entries, function(...) write('LPUSH', target, ...) end)
    write('LTRIM', target, 0, list.limit - 1)
    if list.kind == 'audit' then write('HINCRBY', key('audit', 'appended'), list.id, #list.entries) end
  end
end
