-- Copies keys for a backup. The step that leaves the journal of changed keys empty is the backup's instant.
-- args: lock, lockMs, maxBytes, and either keys, or changed (how many keys to take from the journal)
-- Returns nil if the lock is lost, else {left (keys in the journal), copies (each as a line of the backup file has it)}.
if redis.call('GET', BACKUP_LOCK) ~= args.lock then return nil end
-- This first write needs no memory, so a full Redis lets the later ones through.
redis.call('PEXPIRE', BACKUP_LOCK, args.lockMs)

local readers = {
  hash = function(source) return redis.call('HGETALL', source) end,
  list = function(source) return redis.call('LRANGE', source, 0, -1) end,
  set = function(source) return redis.call('SMEMBERS', source) end,
  zset = function(source) return redis.call('ZRANGE', source, 0, -1, 'WITHSCORES') end,
  none = function() return {} end,
}
local copies, bytes = {}, 0
for _, source in ipairs(args.keys or redis.call('SPOP', BACKUP_JOURNAL, args.changed)) do
  if bytes < args.maxBytes then
    local kind = redis.call('TYPE', source).ok
    local values = readers[kind](source)
    for _, value in ipairs(values) do bytes = bytes + #value end
    copies[#copies + 1] = { source, kind, values }
  else
    redis.call('SADD', BACKUP_JOURNAL, source)
  end
end

-- The journal must outlast the lock, however quiet the broker is.
redis.call('EXPIRE', BACKUP_JOURNAL, 600)
local left = redis.call('SCARD', BACKUP_JOURNAL)
if left == 0 and not args.keys then redis.call('DEL', BACKUP_LOCK) end
return named({ left = left, copies = copies })
