-- Copies keys for a backup. The last step takes every key changed since its copy, and so is the backup's instant.
-- args: lock, lockMs, and either keys, or changed (how many keys to take from the journal)
-- Returns nil if the lock is lost, else {1 if this was the last step, {key, type, values} for each key}.
if redis.call('GET', BACKUP_LOCK) ~= args.lock then return nil end
redis.call('PEXPIRE', BACKUP_LOCK, args.lockMs)

local readers = {
  hash = function(source) return redis.call('HGETALL', source) end,
  list = function(source) return redis.call('LRANGE', source, 0, -1) end,
  set = function(source) return redis.call('SMEMBERS', source) end,
  zset = function(source) return redis.call('ZRANGE', source, 0, -1, 'WITHSCORES') end,
  none = function() return {} end,
}
local records = {}
for index, source in ipairs(args.keys or redis.call('SPOP', BACKUP_JOURNAL, args.changed)) do
  local kind = redis.call('TYPE', source).ok
  records[index] = { source, kind, readers[kind](source) }
end

local finished = not args.keys and redis.call('EXISTS', BACKUP_JOURNAL) == 0
if finished then redis.call('DEL', BACKUP_LOCK) end
return { finished and 1 or 0, records }
