-- Whether the resources on which a commit rests are still as they were read.
local function versionOf(ref)
  return tonumber(redis.call('HGET', key('resource', ref), 'version') or redis.call('HGET', key('forgotten'), redis.sha1hex(ref))) or 0
end

local function areAsExpected(versions)
  for ref, version in pairs(versions) do
    if versionOf(ref) ~= version then return false end
  end
  return true
end
