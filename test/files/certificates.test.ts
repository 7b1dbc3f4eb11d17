import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { outboundTls } from '../../src/config/certificates.js';
import { parseSettings } from '../../src/config/settings.js';
import { tempFile } from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';
import { SELF_EVIDENT } from '../support/encodings.js';
import { startRawServer, startSender } from '../support/wire.js';

const openssl = (command, input) => execFileSync('openssl', command.split(' '), { input, stdio: 'pipe' });
const der = (cert) => openssl('x509 -outform DER', cert);
const p7b = (form, ...parties) =>
  openssl(`crl2pkcs7 -nocrl -outform ${form} ${parties.map(({ certFile }) => `-certfile ${certFile}`).join(' ')}`);
const pfx = ({ certFile, keyFile }) => openssl(`pkcs12 -export -in ${certFile} -inkey ${keyFile} -passout pass:a`);

function settingsFor({ ca, cert, key }) {
  const files = { BROKER_CA_FILE: ca, BROKER_CLIENT_CERT_FILE: cert, BROKER_CLIENT_KEY_FILE: key };
  return Object.fromEntries(Object.entries(files).map(([name, bytes]) => [name, bytes && tempFile('file', bytes)]));
}

test('each form of a CA, a certificate and a key gets through to a server that requires them', async () => {
  const { ca, server, client } = makeCertificates();
  const answer = (socket) => socket.end('HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n');
  const ehr = await startRawServer(answer, { ...server, ca: ca.cert, requestCert: true });
  const forms = {
    DER: { ca: der(ca.cert), cert: der(client.cert), key: openssl('pkey -outform DER', client.key) },
    'PKCS#8 in DER': { key: openssl('pkcs8 -topk8 -nocrypt -outform DER', client.key) },
    'a traditional key': { key: openssl('pkey -traditional', client.key) },
    'bare base64': { ca: der(ca.cert).toString('base64') },
    'PKCS#7, issuer first': { ca: p7b('DER', server, ca), cert: p7b('PEM', ca, client) },
    'PKCS#7 labelled as a certificate': { ca: p7b('PEM', ca).toString().replaceAll('PKCS7', 'CERTIFICATE') },
    "OpenSSL's trusted form": { ca: openssl('x509 -addtrust serverAuth', ca.cert) },
    'a key in UTF-16': { key: SELF_EVIDENT['UTF-16 LE'](client.key.toString()) },
    'an unpacked .pfx alone': { cert: openssl('pkcs12 -nodes -passin pass:a', pfx(client)), key: undefined },
    'one file twice': { cert: `${client.key}${client.cert}`, key: `${client.key}${client.cert}` },
  };
  for (const [form, files] of Object.entries(forms)) {
    const { send } = startSender(settingsFor({ ca: ca.cert, ...client, ...files }));
    expect.soft((await send(ehr.url)).code, form).toBe(200);
  }
});

test('what cannot be used is named, with the remedy', () => {
  const { ca, server, client } = makeCertificates();
  const encrypted = /key in BROKER_CLIENT_KEY_FILE is encrypted.*openssl pkey/;
  const faults = [
    [{ cert: client.key, key: client.cert }, /swapped/],
    [{ key: server.key }, /does not belong to any certificate/],
    [{ key: client.cert }, /BROKER_CLIENT_KEY_FILE holds no private key/],
    [{ key: undefined }, /also needs BROKER_CLIENT_KEY_FILE/],
    [{ cert: undefined }, /also needs BROKER_CLIENT_CERT_FILE/],
    [{ key: openssl('pkey -aes128 -passout pass:abcd', client.key) }, encrypted],
    [{ key: openssl('pkey -traditional -aes128 -passout pass:abcd', client.key) }, encrypted],
    [{ key: openssl('pkcs8 -topk8 -outform DER -passout pass:abcd', client.key) }, encrypted],
    [{ cert: pfx(client) }, /^BROKER_CLIENT_CERT_FILE: .*PKCS#12.*openssl pkcs12/],
    [{ cert: openssl(`req -new -subj /CN=a -key ${client.keyFile}`) }, /holds a CERTIFICATE REQUEST/],
    [{ ca: ca.key }, /^BROKER_CA_FILE .*holds a private key/],
    [{ ca: der(ca.cert).subarray(0, 200) }, /^BROKER_CA_FILE: .*damaged/],
    [{ ca: `${ca.cert}${server.cert.toString().replace(/\n.*/, '')}${client.cert}` }, /in line 1\d of .* is damaged/],
  ];
  for (const [files, message] of faults) {
    expect.soft(() => outboundTls(parseSettings(settingsFor({ ...client, ...files })))).toThrow(message);
  }
});
