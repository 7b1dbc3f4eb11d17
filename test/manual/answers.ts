// Decides whether what a command printed, or a receiver got, is what a page shows.
const WILDCARD = '…';

const escaped = (text) => text.replaceAll(/[\\^$.*+?()[\]{}|]/g, '\\$&');
const patternOf = (shown) => shown.split(WILDCARD).map(escaped).join('.*');
const isObject = (value) => typeof value === 'object' && value !== null && !Array.isArray(value);

/** Whether the items fit one by one, where a wildcard stands for any number of them. */
function listFits(shown, actual, itemFits) {
  if (shown.length === 0) return actual.length === 0;
  const [first, ...rest] = shown;
  if (first !== WILDCARD)
    return actual.length > 0 && itemFits(first, actual[0]) && listFits(rest, actual.slice(1), itemFits);
  return listFits(rest, actual, itemFits) || (actual.length > 0 && listFits(shown, actual.slice(1), itemFits));
}

const stringFits = (shown, actual) => typeof actual === 'string' && new RegExp(`^${patternOf(shown)}$`).test(actual);

function valueFits(shown, actual, isWhole) {
  if (shown === WILDCARD) return actual !== undefined;
  if (typeof shown === 'string') return stringFits(shown, actual);
  if (Array.isArray(shown))
    return Array.isArray(actual) && listFits(shown, actual, (one, other) => valueFits(one, other, isWhole));
  if (!isObject(shown) || !isObject(actual)) return shown === actual;
  const keys = Object.keys(isWhole ? { ...shown, ...actual } : shown);
  return keys.every((key) => valueFits(shown[key], actual[key], isWhole));
}

/** The width of a table's columns depends on its ids and ports, so spacing does not count. */
const linesOf = (text) =>
  text
    .split('\n')
    .map((line) => line.trim().replaceAll(/\s+/g, ' '))
    .filter(Boolean);

export function fits({ language, content, isWhole = false }, actual) {
  if (language !== 'json') return listFits(linesOf(content), linesOf(actual), stringFits);
  const shown = JSON.parse(content);
  try {
    return valueFits(shown, JSON.parse(actual), isWhole);
  } catch {
    return false;
  }
}
