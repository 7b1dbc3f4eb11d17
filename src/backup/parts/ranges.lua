-- Reads a large key range by range while it is being written. A reading is {key, kind} with a cursor or, for a list,
-- with how many of its first items are copied and its length. Ranges and changes reach the copy in the order in which
-- they happened, so a scanned member is right from its range on, and one that the scan misses from its first change on.
local KINDS = {
  hash = { size = 'HLEN', scan = 'HSCAN', add = 'HSET', whole = { 'HGETALL' } },
  set = { size = 'SCARD', scan = 'SSCAN', add = 'SADD', whole = { 'SMEMBERS' } },
  zset = { size = 'ZCARD', scan = 'ZSCAN', add = 'ZADD', whole = { 'ZRANGE', 0, -1, 'WITHSCORES' } },
  list = { size = 'LLEN', add = 'RPUSH', whole = { 'LRANGE', 0, -1 } },
}

local function kindAndSize(source)
  local kind = redis.call('TYPE', source).ok
  return kind, kind == 'none' and 0 or redis.call(KINDS[kind].size, source)
end

local function wholeContent(source, kind)
  if kind == 'none' then return {} end
  local whole = KINDS[kind].whole
  return redis.call(whole[1], source, unpack(whole, 2))
end

local function newReading(source, kind, size)
  if kind == 'list' then return { key = source, kind = kind, copied = 0, length = size } end
  return { key = source, kind = kind, cursor = '0' }
end

-- The command that adds the next range to the copy, and its arguments. No change may be waiting.
local function nextRange(reading, members)
  local kind, values = KINDS[reading.kind], nil
  if reading.kind == 'list' then
    values = redis.call('LRANGE', reading.key, reading.copied, reading.copied + members - 1)
    reading.copied = reading.copied + #values
    reading.isDone = #values < members or reading.copied == reading.length
  else
    reading.cursor, values = unpack(redis.call(kind.scan, reading.key, reading.cursor, 'COUNT', members))
    reading.isDone = reading.cursor == '0'
  end
  -- Redis lists a member before its score, and takes it after.
  if reading.kind == 'zset' then
    for index = 1, #values, 2 do values[index], values[index + 1] = values[index + 1], values[index] end
  end
  return kind.add, values
end

local function fromHead(index, length)
  return tonumber(index) < 0 and length + index or tonumber(index)
end

-- The copy of a list is always its first items. Gives the arguments with which a change keeps it so, or nil if the
-- change lies beyond them, where a later range will find it.
local function forCopiedPart(list, command, values)
  if command == 'RPUSH' then
    list.length = list.length + #values
    return nil
  elseif command == 'LPUSH' then
    list.copied, list.length = list.copied + #values, list.length + #values
    return values
  elseif command == 'LSET' then
    local index = fromHead(values[1], list.length)
    return index < list.copied and { tostring(index), values[2] } or nil
  end
  local from = math.max(fromHead(values[1], list.length), 0)
  local beyond = math.min(fromHead(values[2], list.length) + 1, list.length)
  list.copied, list.length = math.max(math.min(beyond, list.copied) - from, 0), math.max(beyond - from, 0)
  list.isDone = list.copied == list.length
  return list.length > 0 and { tostring(from), tostring(beyond - 1) } or { '1', '0' }
end
