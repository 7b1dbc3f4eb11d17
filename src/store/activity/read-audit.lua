-- One step of reading the audit trail from its newest entry to its oldest.
-- args: kind, skip, limit, appended (from the first step, if this is a later one)
-- Returns {total, appended (how many the list has ever been given), entries}.
local list = key('audit', args.kind)
local appended = tonumber(redis.call('HGET', key('audit', 'appended'), args.kind)) or 0
-- What has been added since the first step has pushed the rest back.
local from = args.skip + math.max(0, appended - (args.appended or appended))
return named({
  total = redis.call('LLEN', list),
  appended = appended,
  entries = redis.call('LRANGE', list, from, from + args.limit - 1),
})
