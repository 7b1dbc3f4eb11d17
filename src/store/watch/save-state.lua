-- args: state
registerTenant()
write('HSET', key('watch'), 'state', args.state)
