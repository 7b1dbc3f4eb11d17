-- Marks the store as being of this release's format, also when Redis is full. The prelude has refused a newer one.
goOnWhenFull()
redis.call('SET', FORMAT_KEY, FORMAT)
