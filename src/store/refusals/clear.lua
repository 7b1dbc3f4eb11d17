-- Takes a refused alert off the record, because it was mended or an operator has given it up.
-- args: ref
-- Returns {found}.
-- include ../alerts/parts/index.lua
write('ZREM', key('refused'), args.ref)
forgetAlert(idByResource('refused', args.ref))
return named({ found = write('HDEL', key('refusals'), args.ref) == 1 })
