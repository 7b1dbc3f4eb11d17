import fc from 'fast-check';
import { request } from 'undici';
import { expect, test } from 'vitest';
import { AnswerHead } from '../../src/network/answer-head.js';
import { startWay, WAYS } from '../support/wire.js';

const CONTINUE = 'HTTP/1.1 100 Continue\r\n\r\n';
const ok = (fields = '') => `HTTP/1.1 200 OK\r\n${fields}Content-Length: 0\r\n\r\n`;
const cookies = (kilobytes) => `Set-Cookie: a=${'x'.repeat(1000)}\r\n`.repeat(kilobytes);

const SLOPPY = {
  '100 Continue': CONTINUE + ok(),
  'several interim answers': `${CONTINUE}HTTP/1.1 102 Processing\r\n\r\n${CONTINUE}${ok()}`,
  '100 with headers': `HTTP/1.1 100 Continue\r\nContent-Length: 0\r\nConnection: close\r\n\r\n${ok()}`,
  '100 in HTTP/1.0': 'HTTP/1.0 100 Continue\r\n\r\nHTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n',
  '100 without its empty line': `HTTP/1.1 100\r\n${ok()}`,
  '20 KB of cookies': ok(cookies(20)),
  '100 KB of cookies': CONTINUE + ok(cookies(100)),
  'one header of 100 KB': ok(`Set-Cookie: ${'x'.repeat(100_000)}\r\n`),
  'bare line feeds': 'HTTP/1.1 200 OK\nContent-Length: 0\n\n',
  'doubled carriage returns': 'HTTP/1.1 200 OK\r\r\nContent-Length: 0\r\r\n\r\r\n',
  'padding first': `\xef\xbb\xbf\r\n ${ok()}`,
  'a loose status line': 'http/1.1  200\r\nContent-Length: 0\r\n\r\n',
  'another version': 'HTTP/2 200 \xdcbernommen\r\nContent-Length: 0\r\n\r\n',
  'a space before the colon': 'HTTP/1.1 200 OK\r\nContent-Length : 0 \r\n\r\n',
  'broken header lines': ok('X Powered By: KIS\r\nno colon\r\n: no name\r\nGr\xf6\xdfe: 1\r\n'),
  'a folded header': ok('X-Long: one\r\n\ttwo\r\n'),
  'control characters': ok('X-Id: a\0b\x01\x7f\rc\r\nX-Empty:\r\n'),
  'names that every object has': ok('constructor: a\r\n__proto__: b\r\n'),
  'a repeated length': ok('Content-Length: 0, 0\r\n'),
  'a length and chunks': `${ok('Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n')}0\r\n\r\n`,
  'a length and another coding': ok('Transfer-Encoding: identity\r\n'),
  "Apache's offer of HTTP/2": ok('Upgrade: h2,h2c\r\nConnection: Upgrade, Keep-Alive\r\n'),
  'more body than announced': `${ok()}surplus`,
  'broken chunks': 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nno chunk',
  'a 204 with a body': 'HTTP/1.1 204 No Content\r\nContent-Length: 2\r\n\r\nOK',
};

const MALFORMED = [
  ['Patient 100234', 'it does not begin with a valid status line'],
  ['<html>100234</html>\r\n\r\n', 'it does not begin with a valid status line'],
  ['HTTP/1.1 100234 OK\r\n\r\n', 'it does not begin with a valid status line'],
  ['HTTP/1.1 OK\r\n\r\n', 'it does not begin with a valid status line'],
  [`${CONTINUE}100234`, 'it does not begin with a valid status line'],
  ['HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: h2c\r\n\r\n', 'it switches to another protocol'],
  [ok('Content-Length: 100234\r\n'), 'its Content-Length is not one number'],
  ['HTTP/1.1 200 OK\r\nContent-Length: -1\r\n\r\n', 'its Content-Length is not one number'],
  [ok(cookies(300)), 'its headers exceed 256 KB'],
  [CONTINUE.repeat(20_000), 'its headers exceed 256 KB'],
];

test.each(WAYS)('a sloppy 2xx is one delivery, on a new connection and on a used one: %s', async (way) => {
  const { ehr, send } = await startWay(way);
  for (const [name, answer] of Object.entries(SLOPPY).flatMap((entry) => [entry, entry])) {
    ehr.answer = (socket) => socket.write(answer, 'latin1');
    expect([(await send()).kind, ehr.requests.splice(0).length], name).toEqual(['taken', 1]);
    await new Promise(setImmediate);
  }
});

test.each(WAYS)('a malformed answer has its fault named, without its bytes: %s', async (way) => {
  const { ehr, send } = await startWay(way);
  for (const [answer, fault] of MALFORMED) {
    ehr.answer = (socket) => socket.write(answer);
    const text = `The endpoint's answer was not HTTP that the broker can read (${fault}).`;
    expect(await send()).toEqual({ kind: 'failed', cause: { reason: 'protocol', text } });
  }
  expect(ehr.requests).toHaveLength(MALFORMED.length);
});

test.each(['http', 'https'])('an answer may come byte by byte, or end by closing: %s', async (way) => {
  const { ehr, send } = await startWay(way, async (socket) => {
    for (const byte of `${CONTINUE}${CONTINUE}HTTP/1.1 429 Wait\nRetry-After : 7\nContent-Length: 0\n\n`) {
      socket.write(byte);
      await new Promise(setImmediate);
    }
  });
  expect(await send()).toMatchObject({ kind: 'failed', code: 429, waitMs: 7000 });
  for (const answer of ['HTTP/1.1 200 OK', 'HTTP/1.0 200 OK\r\nServer: KIS\r\n', 'HTTP/1.0 200 OK\r\n\r\nthanks']) {
    ehr.answer = (socket) => socket.end(answer);
    expect(await send()).toMatchObject({ kind: 'taken' });
  }
});

test('where the packets are cut makes no difference', () => {
  const answers = fc.constantFrom(...Object.values(SLOPPY)).map((text) => Buffer.from(text, 'latin1'));
  const read = (bytes, sizes) => {
    const head = new AnswerHead();
    for (const size of [...sizes, bytes.length]) {
      const tidied = head.take(bytes.subarray(0, size));
      bytes = bytes.subarray(size);
      if (tidied) return Buffer.concat([tidied, bytes]).toString('latin1');
    }
  };
  fc.assert(
    fc.property(answers, fc.array(fc.integer({ min: 1, max: 30 })), (bytes, sizes) => {
      expect(read(bytes, sizes)).toMatch(/^HTTP\/1\.[01] 20[04] /);
      expect(read(bytes, sizes)).toBe(read(bytes, []));
    }),
    { seed: 1, numRuns: 500 },
  );
});

test("a trusted server's body stays untouched behind a sloppy head, and its connection is kept", async () => {
  const content = CONTINUE.repeat(20_000);
  const { ehr, outbound } = await startWay('http', (socket) =>
    socket.write(`${CONTINUE}HTTP/1.1 200 OK\n${cookies(100)}Content-Length: ${content.length}\n\n${content}`),
  );
  for (const turn of [1, 2]) {
    const { body } = await request(ehr.url, { dispatcher: outbound.toTrusted(new URL(ehr.url)) });
    expect([(await body.text()) === content, ehr.requests.at(-1).turn]).toEqual([true, turn]);
    await new Promise(setImmediate);
  }
});
