import { expect, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { outsideAddress } from '../../src/redis/address.js';
import { runCommand } from '../support/broker.js';
import { startRawProxy, startRawServer, startSender } from '../support/wire.js';

const LITERAL = ['100%', '%sure%', '50%ab', 'a#b', '123#b', '123/b', 'a?b', 'a@b:c', 'a\\b [c]', 'Grüße€+&=$&'];
const PASSWORDS = [...LITERAL.map((text) => [text, text]), ['100%25%40%C3%BC', '100%@ü'], ['', '']];

test.each(PASSWORDS)('the password written %j reaches the proxy and Redis as %j', async (written, meant) => {
  const proxy = await startRawProxy({ login: `KLINIK\\broker:${meant}` });
  const ehr = await startRawServer((socket) => socket.end('HTTP/1.1 204 No Content\r\n\r\n'));
  const { send } = startSender({ BROKER_PROXY_URL: proxy.url.replace('//', () => `//KLINIK\\broker:${written}@`) });
  expect(await send(ehr.url)).toMatchObject({ kind: 'taken' });

  const address = outsideAddress(parseSettings({ REDIS_URL: `redis://:${written}@redis.example:7000/2` }));
  expect(address).toMatchObject({ password: meant || undefined, host: 'redis.example', port: 7000, db: 2 });
});

test.each(['http', 'https'])('a password that the proxy refuses is named as the cause: %s', async (scheme) => {
  const proxy = await startRawProxy({ login: 'broker:a%41' });
  const { send } = startSender({ BROKER_PROXY_URL: proxy.url.replace('//', '//broker:a%41@') });
  expect((await send(proxy.url.replace('http', scheme))).cause).toEqual({
    reason: 'proxy',
    text: 'The proxy refused the connection (HTTP 407: check the user and password in BROKER_PROXY_URL, and write a % in them as %25).',
  });
});

test.each([
  ['BROKER_PROXY_URL', 'http://broker:secret%x%41@proxy.example', /write % as %25/],
  ['BROKER_PROXY_URL', 'broker:secret@proxy.example:3128', /an http or https URL/],
  // What is left of a line in .env after a # has begun a comment.
  ['BROKER_PROXY_URL', 'http://broker:secret', /# as %23/],
  ['REDIS_URL', 'redis://:secret', /# as %23/],
  ['BROKER_WATCH_URL', 'https://broker:secret%@fhir.example', /without credentials/],
])('%s=%s is refused with the remedy, and without the secret', (name, value, remedy) => {
  expect(() => parseSettings({ [name]: value })).toThrow(remedy);
  expect(() => parseSettings({ [name]: value })).not.toThrow(/secret/);
});

test('an ambiguous password stops the start with one sentence', async () => {
  const { code, stderr } = await runCommand(['serve'], { BROKER_PROXY_URL: 'http://broker:5%x%41@proxy.example' });
  expect([code, stderr.trim().split('\n')]).toEqual([1, [expect.stringMatching(/BROKER_PROXY_URL must be .*%25/)]]);
});
