import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { serve } from '../support/receiver.js';
import { startSender } from '../support/wire.js';

const PAGE = '<!DOCTYPE html>\n<html><body>Blocked</body></html>';

test.each([
  [undefined, 'text/html', ''],
  [undefined, 'text/plain', '\r\n'],
  [undefined, 'application/fhir+json; charset=utf-8', gzipSync('{}')],
  [undefined, 'application/json', '\uFEFF{ "id": "1", "resourceType": "OperationOutcome" }'],
  [undefined, 'text/xml', '<?xml version="1.0"?><OperationOutcome xmlns="http://hl7.org/fhir"/>'],
  ['an HTML page', 'text/html', PAGE],
  ['an HTML page', undefined, `${'\n'.repeat(2000)}<!-- filter -->\n<HTML>`],
  ['an HTML page', 'application/fhir+json', PAGE],
  ['an HTML page', 'application/xml', `<?xml version="1.0"?>${PAGE}`],
  ['an HTML page', undefined, Buffer.from(`\uFEFF${PAGE}`, 'utf16le')],
  ['an HTML page', 'text/html', '<span>Blocked</span>'],
  ['an HTML page', 'text/plain', `Warning: blocked\n${PAGE}${' '.repeat(100_000)}`],
  ['JSON', 'text/html', '{"ok":true}'],
  ['JSON', undefined, '[]'],
  ['XML', undefined, '<ack/>'],
  ['text', 'text/html', 'OK'],
  ['text', undefined, Buffer.from('[gültig]', 'latin1')],
  ['other content', 'image/png', Buffer.from('89504e470d0a1a0a0000', 'hex')],
])('a 200 is taken, and its body is of the kind %s (%s, case %#)', async (answerKind, mediaType, content) => {
  const body = Buffer.from(content);
  const server = createServer((_, response) => {
    response.writeHead(200, mediaType && { 'content-type': mediaType }).write(body.subarray(0, 3));
    response.end(body.subarray(3));
  });
  const verdict = await startSender().send(`http://127.0.0.1:${await serve(server)}/`);
  expect(verdict).toEqual({ kind: 'taken', code: 200, answerKind });
});
