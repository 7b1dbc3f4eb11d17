-- One step of a backup: it passes on the changes that wait, and then copies keys. The step after which nothing is
-- left to do is the backup's instant. Between steps, Redis keeps:
--   BACKUP_FOLLOWED  hash: each large key whose changes are replayed on its copy → how often that copy was begun
--   BACKUP_CHANGES   list: those changes, as `write` in prelude.lua notes them
--   BACKUP_JOURNAL   set: the keys to copy again. A followed one is here after a change that cannot be replayed.
--                    That is every change in a store of format 1, which may be backed up while release 0.1 serves it
--   BACKUP_LAST      set: large keys that keep coming back into the journal, and are copied whole by the last step
-- args: lock, lockMs, limits (as in backup.ts), reading (as the last step returned it), keyIds (that key's name),
--   and keys while the scan of all keys lasts
-- Returns nil if the lock is lost, else {lines (as the file has them), taken (how many of the keys), reading,
--   readRanges, changesLeft, keysLeft (in the journal), isLast}.
-- include parts/ranges.lua
if redis.call('GET', BACKUP_LOCK) ~= args.lock then return nil end
-- This first write needs no memory, so a full Redis lets the later ones through.
redis.call('PEXPIRE', BACKUP_LOCK, args.lockMs)

local limits = args.limits
local reading = args.reading and cjson.decode(args.reading)
local lines, spent = {}, 0

-- Beside its bytes, a value takes about as much time as 64 of them, and a line as 512.
local function charge(values)
  spent = spent + 512
  for _, value in ipairs(values) do spent = spent + #value + 64 end
end

local function addLine(source, word, values)
  lines[#lines + 1] = { source, word, values }
end

local function passOn(target, command, values)
  charge(values)
  local isBeingRead = reading and reading.key == target and not reading.isDone
  if command == 'DEL' or command == 'UNLINK' then
    if isBeingRead then reading.isDone = true end
    return addLine(target, 'none', {})
  end
  if isBeingRead and reading.kind == 'list' then values = forCopiedPart(reading, command, values) end
  if values then addLine(target, command, values) end
end

local function copyWhole(source, kind)
  local values = wholeContent(source, kind)
  charge(values)
  addLine(source, kind, values)
end

local function beginCopy(source, isJournalled)
  local begun = tonumber(redis.call('HGET', BACKUP_FOLLOWED, source) or 0)
  -- A scan may name a key twice.
  if (begun > 0 and not isJournalled) or redis.call('SISMEMBER', BACKUP_LAST, source) == 1 then return charge({}) end
  local kind, size = kindAndSize(source)
  if size > limits.range and begun >= limits.tries then
    redis.call('HDEL', BACKUP_FOLLOWED, source)
    redis.call('SADD', BACKUP_LAST, source)
    return charge({})
  end
  if size > limits.small then redis.call('HINCRBY', BACKUP_FOLLOWED, source, 1) end
  if size <= limits.range or not limits.inRanges then return copyWhole(source, kind) end
  copyWhole(source, 'none')
  reading = newReading(source, kind, size)
end

while spent < limits.stepBytes do
  local change = redis.call('LPOP', BACKUP_CHANGES)
  if not change then break end
  passOn(unpack(cjson.decode(change)))
end
local changesLeft = redis.call('LLEN', BACKUP_CHANGES)
-- A spoilt copy is given up, but only once no change to it waits: those must still be fitted to the copied part.
local isSpoilt = reading and changesLeft == 0 and redis.call('SISMEMBER', BACKUP_JOURNAL, reading.key) == 1
if isSpoilt or (reading and reading.isDone) then reading = nil end

-- Copying has a budget of its own, so that it gains on a list that grows by all that the changes may take.
spent = 0
local taken, readRanges = 0, false
while changesLeft == 0 and spent < limits.stepBytes do
  if reading then
    local command, values = nextRange(reading, limits.range)
    charge(values)
    if #values > 0 then addLine(reading.key, command, values) end
    if reading.isDone then reading = nil end
    readRanges = true
  elseif args.keys then
    if taken == #args.keys then break end
    taken = taken + 1
    beginCopy(args.keys[taken], redis.call('SREM', BACKUP_JOURNAL, args.keys[taken]) == 1)
  else
    local source = redis.call('SPOP', BACKUP_JOURNAL)
    if not source then break end
    beginCopy(source, true)
  end
end

local keysLeft = redis.call('SCARD', BACKUP_JOURNAL)
local isLast = not args.keys and not reading and changesLeft + keysLeft == 0
if isLast then
  for _, source in ipairs(redis.call('SMEMBERS', BACKUP_LAST)) do copyWhole(source, (kindAndSize(source))) end
  -- A starting broker adds its encryption key's id without a script, so no journal tells of it.
  copyWhole(args.keyIds, (kindAndSize(args.keyIds)))
  redis.call('UNLINK', BACKUP_LOCK, BACKUP_FOLLOWED, BACKUP_LAST)
end
-- These must outlast the lock, however quiet the broker is.
for _, notes in ipairs({ BACKUP_JOURNAL, BACKUP_FOLLOWED, BACKUP_CHANGES, BACKUP_LAST }) do redis.call('EXPIRE', notes, 600) end

return named({
  lines = lines,
  taken = taken,
  reading = reading and cjson.encode(reading),
  readRanges = readRanges,
  changesLeft = changesLeft,
  keysLeft = keysLeft,
  isLast = isLast,
})
