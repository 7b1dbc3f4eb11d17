-- args: field, value
registerTenant()
write('HSET', key('watch'), args.field, args.value)
