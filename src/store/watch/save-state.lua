-- Saves how far the watcher has read, and makes its tenant known to the background tasks.
-- args: state
registerTenant()
write('HSET', key('watch'), 'state', args.state)
