-- Shows that sweeping works, and keeps the store's clock up to date while nothing else is written.
-- include parts/clock.lua
goOnWhenFull()
redis.call('SET', LAST_SWEEP, clock())
