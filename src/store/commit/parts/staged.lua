-- Takes over the encrypted values that stage.lua has put aside, without copying them.
-- staged: prefix, names (of the keys that they are for, without the tenant's prefix)
local function areAllStaged(staged)
  for _, name in ipairs(staged.names) do
    if redis.call('EXISTS', staged.prefix .. name) == 0 then return false end
  end
  return true
end

-- For each name, this comes to the same as setting the field `sealed`.
local function moveIntoPlace(staged)
  for _, name in ipairs(staged.names) do
    local source, target = staged.prefix .. name, key(name)
    for _, field in ipairs(redis.call('HKEYS', target)) do
      if field ~= 'sealed' then redis.call('HSET', source, field, redis.call('HGET', target, field)) end
    end
    redis.call('RENAME', source, target)
    -- The source's expiry has come along. This write also tells a running backup of the target.
    write('PERSIST', target)
  end
end
