-- Keeps the bindings of a host alive.
-- args: host, forMs
-- include parts/presence.lua
goOnWhenFull()
announce(args.host, args.forMs)
