-- The index leads from the hash of a value to whatever names it. An entry is that hash, then `:` and an alert's place,
-- or `/` and a resource. All scores are 0, so a value's entries lie together, and its alerts in the order of time.
-- The hash's first letters choose one of 4,096 sets, most of which stay small enough for Redis to pack them.
local VALUE_LENGTH, SET_LENGTH = 12, 2

-- The set in which a term's entries lie, and what they start with.
local function homeOf(term)
  return key('terms', string.sub(term, 1, SET_LENGTH)), string.sub(term, SET_LENGTH + 1, VALUE_LENGTH)
end

local function replaceEntries(oldTerms, newTerms, target)
  if oldTerms == newTerms then return end
  for term in string.gmatch(oldTerms, '%S+') do
    local set, start = homeOf(term)
    write('ZREM', set, start .. target)
  end
  for term in string.gmatch(newTerms, '%S+') do
    local set, start = homeOf(term)
    write('ZADD', set, 0, start .. target)
  end
end

-- Returns the test whether a list of terms has one of these, each a whole term or only its value.
local function havingAnyOf(starts)
  local isWanted = {}
  for _, start in ipairs(starts) do isWanted[start] = true end
  return function(terms)
    for term in string.gmatch(terms, '%S+') do
      if isWanted[term] or isWanted[string.sub(term, 1, VALUE_LENGTH)] then return true end
    end
    return false
  end
end

-- A resource's field `terms` holds the version that they were read from, then a space and the terms.
local function termsOfResource(ref)
  local version, terms = string.match(redis.call('HGET', key('resource', ref), 'terms') or '0 ', '^(%d+) (.*)$')
  return terms, tonumber(version)
end

local function indexResource(ref, version, terms)
  replaceEntries((termsOfResource(ref)), terms, '/' .. ref)
  write('HSET', key('resource', ref), 'terms', version .. ' ' .. terms)
end
