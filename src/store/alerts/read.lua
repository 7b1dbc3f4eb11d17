-- Reads one alert with its deliveries.
-- args: id
-- Returns what `describeAlert` does, or nil.
-- include parts/standing.lua
local place = placeOf(args.id)
return place and describeAlert(readAlert(args.id, place))
