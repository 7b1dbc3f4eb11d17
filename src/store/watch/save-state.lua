-- Saves how far the watcher has read, and makes its tenant known to the background tasks.
-- args: state, add and sealed (a backlog's new part), drop (the names of parts that are done with)
registerTenant()
if args.add then write('HSET', key('backlog', args.add), 'sealed', args.sealed) end
for _, name in ipairs(args.drop) do write('DEL', key('backlog', name)) end
write('HSET', key('watch'), 'state', args.state)
