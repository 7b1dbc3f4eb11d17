-- Saves how far the backfill has come.
-- args: progress
write('HSET', key('index', 'backfill'), 'progress', args.progress)
