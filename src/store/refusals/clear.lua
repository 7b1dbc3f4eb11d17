-- Takes a refused alert off the record, because it was mended or an operator has given it up.
-- args: ref
-- Returns {found}.
write('ZREM', key('refused'), args.ref)
return named({ found = write('HDEL', key('refusals'), args.ref) == 1 })
