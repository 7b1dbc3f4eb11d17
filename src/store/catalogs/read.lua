-- Lists the topics of the running processes that started after a given one.
-- args: key, after (on the store's clock)
-- Returns each one's topics, as the text that it announced.
-- include ../schedule/parts/clock.lua
local newer = {}
for _, text in ipairs(redis.call('HVALS', args.key)) do
  local process = cjson.decode(text)
  if process.startedAt > args.after and process.validUntil >= peekClock() then newer[#newer + 1] = process.topics end
end
return newer
