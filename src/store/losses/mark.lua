-- Raises the mark of one process. The two writes are logged as a transaction, like those of every other script,
-- so a Redis that skips transactions when it loads its file also loses the mark.
-- args: key, mark, keptMs
-- Returns the mark that was there.
local before = redis.call('GET', args.key)
-- A script that Redis did not know yet is sent again, and may then come after a later one.
if tonumber(before or 0) < tonumber(args.mark) then
  goOnWhenFull()
  redis.call('SET', args.key, args.mark)
  redis.call('PEXPIRE', args.key, args.keptMs)
end
return before
