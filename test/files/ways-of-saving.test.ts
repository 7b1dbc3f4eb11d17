// Each kind of file, in each way of saving, gives the clean file's result or a message that names the cause.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { rootCertificates } from 'node:tls';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { readItems } from '../../cli/publishing/read.js';
import { trustedAuthorities } from '../../src/config/certificates.js';
import { encryptionKeys } from '../../src/config/data-folder.js';
import { loadSettings } from '../../src/config/load-settings.js';
import { packagePath } from '../../src/config/package.js';
import { parseSettings } from '../../src/config/settings.js';
import { SetupError } from '../../src/config/setup-error.js';
import { readBackupFile } from '../../src/backup/file.js';
import { loadTopics } from '../../src/topics/load.js';
import { tempFile } from '../support/broker.js';
import { SELF_EVIDENT, windows1252 } from '../support/encodings.js';
import { definition, evaluation } from '../support/samples.js';

const shipped = (...path) => readFileSync(packagePath(...path), 'utf8');
const KEY = createHash('sha256').update('key').digest('base64');
const TOKEN = 'token-'.repeat(6);
const crlf = (text) => text.replaceAll('\n', '\r\n');
const unexpected = (message) => expect.unreachable(message);

const resources = (path) => readItems([path], {}, unexpected).map(({ resource }) => resource);
const topics = (path) =>
  loadTopics(dirname(path), []).map(({ topic, warnings }) => [topic.url, topic.rules, topic.triggers.length, warnings]);

const JSON_WAYS = {
  comments: (text) => `// "Geprüft" {\n${text.replace('{', '{ /* } */')}`,
  'trailing commas': (text) => text.replaceAll(/\}$/gm, ',}').replaceAll(/(,|\{)\s*,\}/g, '}'),
  'typographic quotes': [(text) => text.replace(/"(\w+)"/, '“$1”'), /line \d+, column \d+.*typographic/],
  'single quotes': [(text) => text.replace(/"(\w+)"/, "'$1'"), /line \d+, column \d+.*single ones/],
  'a no-break space': [(text) => text.replace(':', ':\u00A0'), /line \d+, column \d+.*no-break space/],
  'cut off': [(text) => text.slice(0, -9), /not valid JSON.*line \d+/],
  empty: [() => '', /file is empty/],
  ANSI: [(text) => windows1252(text.replace('{', '{"id":"ä",')), /not valid UTF-8 \(line 1\).*Save it as UTF-8/],
};

const secretWays = (name) => ({
  'double quotes': (text) => `"${text.trim()}"\n`,
  'single quotes': (text) => `'${text.trim()}'`,
  "cmd's echo": (text) => `"${text.trim()}" \r\n`,
  'typographic quotes': (text) => `„${text.trim()}“`,
  'a zero-width space': (text) => `\u200B${text}`,
  'its line of .env': (text) => `${name}="${text.trim()}"\n`,
  'a comment': [(text) => `# the broker's\n${text}`, /several lines/],
});

/** `ways` are the kind's own, or replace the common ones; a pair has the message that is due instead of a result. */
const KINDS = {
  'a resource': {
    name: 'a.json',
    text: shipped('examples', 'samples', 'evaluation.json'),
    read: resources,
    ways: JSON_WAYS,
  },
  NDJSON: {
    name: 'a.ndjson',
    text: [definition(), evaluation('a'), evaluation('b')].map((each) => `${JSON.stringify(each)}\n`).join(''),
    read: resources,
    ways: {
      ...JSON_WAYS,
      'an array': (text) => `[\n${text.trim().replaceAll('\n', ',\n')}\n]`,
      'without line ends': (text) => text.replaceAll('\n', ''),
      'pretty-printed': (text) => text.replaceAll(/.+/g, (line) => JSON.stringify(JSON.parse(line), null, 2)),
      'joined, each with its mark': (text) => text.replaceAll(/.+/g, '\uFEFF$&'),
      'record separators': (text) => text.replaceAll(/.+/g, '\x1e$&'),
      'an array that is cut off': [(text) => `[${text}`, /array is not closed/],
      'a broken line': [(text) => text.replace('"id":"a"', '"id":"a'), /a\.ndjson:2: .*line 2, column/],
      'a line that is no resource': [(text) => `${text}{}`, /a\.ndjson:4: .*no resourceType/],
    },
  },
  'a topic': {
    name: 'topic.json',
    text: shipped('topics', 'patient-merge', 'topic.json'),
    read: topics,
    ways: JSON_WAYS,
  },
  'rules.json': {
    name: 'rules.json',
    text: shipped('topics', 'maia-alert-accepted', 'rules.json'),
    read: (path) =>
      topics(tempFile('topic.json', shipped('topics', 'maia-alert-accepted', 'topic.json'), dirname(path))),
    ways: JSON_WAYS,
  },
  '.env': {
    name: '.env',
    text: `# Für die Station\nPORT=9000\n\nBROKER_SECRET_KEY=${KEY}\nBROKER_RETRY_WINDOW=1h\n`,
    read: (path) => loadSettings(unexpected, { folder: dirname(path), variables: {} }).settings,
    ways: {
      ANSI: windows1252,
      'a line of one space': (text) => text.replace('\n\n', '\n \n'),
      indented: (text) => text.replaceAll(/^/gm, ' \t'),
      'spaces around =': (text) => text.replaceAll(/^(\w+)=/gm, '$1 = '),
      export: (text) => text.replaceAll(/^\w+=/gm, 'export  $&'),
      set: (text) => text.replaceAll(/^\w+=/gm, 'SET $&').replace('#', 'REM'),
      'set with quotes': (text) => text.replaceAll(/^\w+=.*/gm, 'set "$&"'),
      PowerShell: (text) => text.replaceAll(/^(\w+)=(.*)/gm, '$$env:$1 = "$2";'),
      YAML: (text) => text.replaceAll(/^(\w+)=/gm, '$1: '),
      quotes: (text) => text.replaceAll(/=(.*)/g, "='$1' # a comment"),
      'typographic quotes': (text) => text.replaceAll(/=(.*)/g, '=„$1“'),
      'typographic quotes in ANSI': (text) => windows1252(text.replaceAll(/=(.*)/g, '=\x93$1\x94')),
      "appended to by PowerShell's >>": (text) =>
        Buffer.concat([
          Buffer.from(text.split('\n\n')[0]),
          Buffer.from(`\r\n${crlf(text.split('\n\n')[1])}`, 'utf16le'),
        ]),
      'ANSI in a value': [(text) => windows1252(`${text}BROKER_DATA_DIR=Ärzte`), /line 6: .*BROKER_DATA_DIR.*as UTF-8/],
    },
  },
  'a token': {
    name: 'token',
    text: `${TOKEN}\n`,
    read: (path) => parseSettings({ BROKER_ADMIN_TOKEN_FILE: path }).BROKER_ADMIN_TOKEN,
    ways: {
      ...secretWays('BROKER_ADMIN_TOKEN'),
      Bearer: (text) => `Bearer ${text}`,
      'a header in quotes': (text) => `"Authorization: Bearer ${text.trim()}"`,
      empty: [() => '', /BROKER_ADMIN_TOKEN_FILE.*32 or more/],
    },
  },
  'a password': {
    name: 'password',
    text: 'p#ss "wörd\n',
    read: (path) => parseSettings({ REDIS_PASSWORD_FILE: path }).REDIS_PASSWORD,
    ways: { ...secretWays('REDIS_PASSWORD'), ANSI: [windows1252, /REDIS_PASSWORD_FILE: .*not valid UTF-8/] },
  },
  'the generated key': {
    name: 'secret-key',
    text: `${KEY}\n`,
    read: (path) => encryptionKeys(parseSettings({ BROKER_DATA_DIR: dirname(path) }), true),
    ways: secretWays('BROKER_SECRET_KEY'),
  },
  certificates: {
    name: 'ca.pem',
    text: `${rootCertificates.slice(0, 2).join('\n')}\n`,
    read: (path) => trustedAuthorities(parseSettings({ BROKER_CA_FILE: path })).slice(rootCertificates.length),
    ways: {
      'bag attributes in ANSI': (text) =>
        windows1252(text.replaceAll('-----BEGIN', 'Bag Attributes\n  friendlyName: Süd\n$&')),
      indented: (text) => text.replaceAll(/^/gm, '    '),
      'on one line': (text) => text.replaceAll('\n', ''),
      'out of JSON': (text) => JSON.stringify(text),
      'cut off': [(text) => text.slice(0, -40), /certificate that begins in line \d\d .* cut off/],
      'without its first line': [(text) => text.replace(/.*\n/, ''), /certificate .* cut off/],
      'a line lost': [(text) => text.replace(/\n.*\n(.*\n.*\n-----END)/, '\n$1'), /in line 1 of .* is damaged/],
      empty: [() => '', /BROKER_CA_FILE must hold certificates/],
    },
  },
  'a backup': {
    name: 'broker.backup',
    text: shipped('test', 'store', 'fixtures', 'format-1.backup'),
    read: async (path) => {
      const copies = [];
      for await (const copy of readBackupFile(path)) copies.push(copy);
      return copies;
    },
    ways: { 'cut off': [(text) => text.slice(0, -9), /damaged or incomplete/] },
  },
};

const COMMON_WAYS = {
  ...SELF_EVIDENT,
  CR: (text) => text.replaceAll('\n', '\r'),
  "Notepad's Unicode": (text) => SELF_EVIDENT['UTF-16 LE'](crlf(text)),
  'a mark, CRLF and gzip': (text) => gzipSync(`\uFEFF${crlf(text)}`),
  'blank lines around': (text) => `\n \n${text}\r\n\r\n`,
  'no last line end': (text) => text.trimEnd(),
  'Ctrl-Z at the end': (text) => `${text}\x1a`,
  'gzip, cut off': [(text) => gzipSync(text).subarray(0, 20), /gzip data is cut off/],
  'rich text': [(text) => `{\\rtf1\\ansi ${text}}`, /rich text.*save it as plain text/],
  ZIP: [(text) => `PK\x03\x04${text}`, /ZIP archive.*unpack it/],
};

describe.each(Object.entries(KINDS))('%s', (_, { name, text, read, ways }) => {
  test.each(Object.entries({ ...COMMON_WAYS, ...ways }))('%s', async (_, way) => {
    const [save, message] = [way].flat();
    expect(Buffer.from(save(text))).not.toEqual(Buffer.from(text));
    const reading = (async () => read(tempFile(name, save(text))))();
    if (message) {
      await expect(reading).rejects.toThrow(SetupError);
      await expect(reading).rejects.toThrow(message);
    } else expect(await reading).toEqual(await read(tempFile(name, text)));
  });
});
