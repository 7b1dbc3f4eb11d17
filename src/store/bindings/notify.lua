-- Leaves a notice for the host of a socket.
-- args: socket, notice
-- include parts/presence.lua
goOnWhenFull()
notify(args.socket, args.notice)
