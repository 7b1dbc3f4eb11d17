-- What every script starts with: its arguments, its keys, and its ways of writing and answering.
-- A script gets its tenant's key prefix as KEYS[1] and its arguments as one JSON object.
-- Redis does not roll a script back, so a script makes all its checks before its first write.
local storedFormat = tonumber(redis.call('GET', FORMAT_KEY) or FORMAT)
if not storedFormat or storedFormat > tonumber(FORMAT) then return redis.error_reply('a newer release has taken the store over') end

local args = cjson.decode(ARGV[1])

-- A process that was frozen may wake after another has taken its lock over. What it still writes under that lock is refused.
if args.taskLock and redis.call('GET', args.taskLock.key) ~= args.taskLock.holder then
  return redis.error_reply('this process has lost a task lock, and leaves its work to the next holder')
end

local function key(kind, id)
  return id and (KEYS[1] .. kind .. ':' .. id) or (KEYS[1] .. kind)
end

local function tenantName()
  return string.match(KEYS[1], '{(.*)}')
end

-- All changes go through here, so that a running backup learns of them. For a large key, which the backup follows,
-- the command is noted, to be replayed on the copy. For any other the name is, and the key is copied again.
local write = redis.call
if redis.call('EXISTS', BACKUP_LOCK) == 1 then
  -- What each of these does to a member depends on no other member, or backup/parts/ranges.lua knows it.
  local REPLAYABLE = ' HSET HDEL HINCRBY SADD SREM ZADD ZREM RPUSH LPUSH LSET LTRIM DEL UNLINK '

  local function replayable(result, command, ...)
    if command == 'RPUSHX' then return result > 0 and { 'RPUSH', ... } or { 'DEL' } end
    if command == 'ZPOPMIN' and #result > 0 then
      local removal = { 'ZREM' }
      for index = 1, #result, 2 do removal[#removal + 1] = result[index] end
      return removal
    end
    return string.find(REPLAYABLE, ' ' .. command .. ' ', 1, true) and { command, ... }
  end

  write = function(command, target, ...)
    local result = redis.call(command, target, ...)
    -- Once a key's name is noted its copy is behind, and a command might fail on it.
    local isFollowed = redis.call('HEXISTS', BACKUP_FOLLOWED, target) > redis.call('SISMEMBER', BACKUP_JOURNAL, target)
    local change = isFollowed and replayable(result, command, ...)
    if change then
      -- cjson would keep only 14 digits of a number.
      for index, value in ipairs(change) do
        if type(value) == 'number' then change[index] = string.format('%.17g', value) end
      end
      redis.call('RPUSH', BACKUP_CHANGES, cjson.encode({ target, table.remove(change, 1), change }))
    else
      redis.call('SADD', BACKUP_JOURNAL, target)
    end
    redis.call('EXPIRE', change and BACKUP_CHANGES or BACKUP_JOURNAL, 600)
    return result
  end
end

-- Over its `maxmemory`, Redis refuses a script's first write if that could need memory, and lets all later ones through.
-- A script that delivers or frees something therefore begins with a write that needs none.
local function goOnWhenFull()
  redis.call('DEL', key('nothing'))
end

-- A table as Redis can take or return it: each name followed by its value. What is nil or false is left out.
local function named(fields)
  local flat = {}
  for name, value in pairs(fields) do
    if value then
      flat[#flat + 1] = name
      flat[#flat + 1] = value
    end
  end
  return flat
end

local function writeFields(target, fields)
  local flat = named(fields)
  if #flat > 0 then write('HSET', target, unpack(flat)) end
end

-- `unpack` takes a few thousand values at most.
local function inChunks(values, take)
  for from = 1, #values, 1000 do take(unpack(values, from, math.min(from + 999, #values))) end
end

local BACKFILL_DONE = '{"stage":"done"}'

local function isBackfilled()
  return redis.call('HGET', key('index', 'backfill'), 'progress') == BACKFILL_DONE
end

-- The background jobs visit the tenants named here. A new one has no older data that the index could lack.
local function registerTenant()
  if write('SADD', TENANTS, tenantName()) == 0 then return end
  write('HSET', key('index', 'backfill'), 'progress', BACKFILL_DONE)
end
