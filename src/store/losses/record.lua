-- Stores the notice of a loss, widened to cover the one that is still open.
-- args: key, loss {id, kind, from (unless unknown), until}
-- Returns the notice as JSON.
local loss, open = args.loss, redis.call('GET', args.key)
if open then
  open = cjson.decode(open)
  loss.from = loss.from and open.from and math.min(loss.from, open.from) or nil
  loss['until'] = math.max(loss['until'], open['until'])
end
local notice = cjson.encode(loss)
goOnWhenFull()
redis.call('SET', args.key, notice)
return notice
