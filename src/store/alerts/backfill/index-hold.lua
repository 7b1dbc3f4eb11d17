-- Puts one of the watcher's holds on record, unless it has been let go since it was read.
-- args: since, alert {ref, by, terms}
-- include ../parts/keyed.lua
-- include ../parts/index.lua
local ref = args.alert.ref
if redis.call('EXISTS', key('held', ref)) == 1 then putAlert(idByResource('held', ref), args.alert, args.since) end
