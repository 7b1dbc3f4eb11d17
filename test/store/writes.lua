-- Makes a test's writes as any script does.
-- args: writes [[command, key, arguments…]]. One that Redis refuses, as an LSET beyond a list's end, is passed over.
goOnWhenFull()
for _, each in ipairs(args.writes) do pcall(write, unpack(each)) end
