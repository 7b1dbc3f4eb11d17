-- Gives a tenant its key for the index. Of several processes that offer one, the first wins.
-- args: id, sealed
-- Returns {id, sealed} of the one that counts.
local stored = key('index', 'key')
if redis.call('EXISTS', stored) == 0 then
  goOnWhenFull()
  write('HSET', stored, 'id', args.id, 'sealed', args.sealed)
end
return redis.call('HGETALL', stored)
