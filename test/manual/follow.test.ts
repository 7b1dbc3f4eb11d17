// A guide that has gone wrong fails its test.
import { expect, test } from 'vitest';
import { fits } from './answers.js';
import { follow } from './follow.js';

const block = (language, content) => `\`\`\`${language}\n${content}\n\`\`\`\n`;
const sh = (command) => block('sh', command);
const alone = (...parts) => follow(parts.join('\n'), { startsItsOwn: true, patienceMs: 200 });

test('variables and functions last from block to block, and a block marked with a reason is left out', async () => {
  const parts = [sh('NAME=kis\ngreet() { echo "Hello, $NAME"; }'), '<!-- not run: it fails -->', sh('false')];
  await expect(alone(...parts, sh('greet'), block('text', 'Hello, kis'))).resolves.toBeUndefined();
});

test.each([
  ['a changed answer', [sh('echo 2'), block('text', '1')], /Line 1: the page shows/],
  ['an answer that is not shown', [sh('echo 1')], /the page shows/],
  ['a command that fails within a pipe', [sh('false | cat\ntrue')], /ended with 1/],
  ['a variable that the page never set', [sh(': "$TOKEN"')], /TOKEN: unbound/],
  ['an answer that never comes', ['<!-- repeat -->', sh('true'), block('text', '1')], /shows|Timed out/],
  ['a server that is never ready', ['<!-- background -->', sh('sleep 60'), block('text', 'ready')], /shows/],
  ['commands in another language', [block('console', '$ true')], /neither run/],
  ['an answer to nothing', [sh('true'), '## Next', block('json', '{}')], /neither run/],
  ['a mark without a reason', ['<!-- not run: -->', sh('true')], /neither run/],
  ['a mark without a block', [sh('true'), '<!-- repeat -->'], /No block/],
  ['an unknown scene', ['<!-- meanwhile: it rains -->'], /no "it rains"/],
  ['nothing to run', ['Words.'], /nothing to run/],
])('a page fails with %s', async (_, parts, message) => {
  await expect(alone(...parts)).rejects.toThrow(message);
});

test('a page fails with a notification that the EHR has not received', async () => {
  const page = ['<!-- meanwhile: kis has subscribed -->', '<!-- received -->', block('json', '{ "type": "batch" }')];
  await expect(follow(page.join('\n'), { patienceMs: 200 })).rejects.toThrow(/has not received this[^]*handshake/);
});

test.each([
  [{ a: 1 }, { a: 1, b: 2 }, true, false],
  [{ a: 'x…z', b: '…' }, { a: 'xyz', b: 2 }, true, true],
  [['…', { a: 1 }], [0, 0, { a: 1, b: 2 }], true, false],
  [{ a: '…' }, {}, false, false],
  [{ a: 'x.z' }, { a: 'xyz' }, false, false],
  [{ a: 1 }, { a: '1' }, false, false],
  [[1], [1, 2], false, false],
  [[1, 2], [2, 1], false, false],
])('%j fits %j in part: %s, and as a whole: %s', (shown, actual, ...expected) => {
  const answer = { language: 'json', content: JSON.stringify(shown) };
  expect([false, true].map((isWhole) => fits({ ...answer, isWhole }, JSON.stringify(actual)))).toEqual(expected);
});

test.each([
  ['ID  OWNER\n…  kis', 'ID     OWNER\n1a29   kis\n', true],
  ['first\n…\nlast', 'first\n2\n3\nlast', true],
  ['first …', 'first line\nsecond', false],
  ['kis', 'kiss', false],
])('the text %j fits %j: %s', (content, actual, expected) => {
  expect(fits({ language: 'text', content }, actual)).toBe(expected);
});
