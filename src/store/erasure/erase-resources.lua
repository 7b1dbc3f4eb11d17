-- Removes resources with their index entries, and tells no topic. One that has been written since and has other names stays.
-- args: refs, starts (one of its terms must start so; without them, it must name nobody)
-- Returns {erased (how many)}.
-- include ../alerts/parts/terms.lua
goOnWhenFull()
local isTheirs = args.starts and havingAnyOf(args.starts) or function(terms) return terms == '' end
local erased = 0
for _, ref in ipairs(args.refs) do
  local resource, terms = key('resource', ref), termsOfResource(ref)
  if isTheirs(terms) and redis.call('HEXISTS', resource, 'sealed') == 1 then
    -- A write that has read the old version now starts over, and no number is used twice.
    local version = redis.call('HGET', resource, 'version') + 1
    replaceEntries(terms, '', '/' .. ref)
    write('ZREM', key('written'), ref)
    write('ZREM', key('stubs'), ref)
    if redis.call('HEXISTS', resource, 'upstream') == 1 then
      -- A watched resource keeps a tombstone: the server may list the erased version again.
      write('HDEL', resource, 'sealed', 'terms')
      writeFields(resource, { state = 'deleted', version = version })
    else
      write('DEL', resource)
      write('HSET', key('forgotten'), redis.sha1hex(ref), version)
    end
    erased = erased + 1
  end
end
return named({ erased = erased })
