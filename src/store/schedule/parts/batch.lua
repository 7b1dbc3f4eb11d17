-- Answers each of `args.items`. A subscription whose keys are damaged must not fail those that came with it, so an
-- item's error becomes its answer, as a string. No other answer is one.
local function answerEach(answer)
  local answers = {}
  for index, item in ipairs(args.items) do
    local succeeded, result = pcall(answer, item)
    if succeeded then answers[index] = result
    else answers[index] = type(result) == 'table' and result.err or tostring(result) end
  end
  return answers
end
