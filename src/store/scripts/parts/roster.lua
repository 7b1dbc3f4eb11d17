-- Versions follow the clock, so that one lost in a failover is not given out again for another change.
local function noteRosterChange(id)
  local version = math.max((tonumber(redis.call('HGET', key('roster'), 'version')) or 0) + 1, args.now)
  write('HSET', key('roster'), 'version', version)
  write('ZADD', key('changes'), version, id)
end
