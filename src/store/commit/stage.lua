-- Puts some of a large commit's encrypted values aside, each in a hash that expires unless the commit takes it over.
-- args: prefix, names, forMs, evenWhenFull, expected (as for commit.lua, or none); the values follow as they are
-- Returns nil, and stores nothing, if a resource has changed.
-- include parts/expected.lua
if args.expected and not areAsExpected(args.expected) then return nil end
if args.evenWhenFull then goOnWhenFull() end
for index, name in ipairs(args.names) do
  redis.call('HSET', args.prefix .. name, 'sealed', ARGV[index + 1])
  redis.call('PEXPIRE', args.prefix .. name, args.forMs)
end
return 1
