import { execFileSync } from 'node:child_process';
import { constants } from 'node:crypto';
import { expect, test } from 'vitest';
import { clientCertificateExpiry } from '../../src/config/certificates.js';
import { parseSettings } from '../../src/config/settings.js';
import { tempFile } from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';
import { startRawProxy, startRawServer, startSender } from '../support/wire.js';

const DAY = 86_400_000;

test('the client certificate ends with the earliest in its chain', () => {
  const { ca, client } = makeCertificates();
  const daysLeft = (...parts) => {
    const files = {
      BROKER_CLIENT_CERT_FILE: tempFile('chain', parts.join('')),
      BROKER_CLIENT_KEY_FILE: client.keyFile,
    };
    return Math.round((clientCertificateExpiry(parseSettings(files)) - Date.now()) / DAY);
  };
  const issuer = execFileSync('openssl', ['req', '-x509', '-key', ca.keyFile, '-subj', '/CN=ca', '-days', '1']);
  expect([daysLeft(client.key, client.cert), daysLeft(client.cert, issuer, ca.cert)]).toEqual([2, 1]);
  expect(() => daysLeft(client.key)).toThrow(/BROKER_CLIENT_CERT_FILE must hold certificates.* holds a private key/);
  expect(clientCertificateExpiry(parseSettings({}))).toBeUndefined();
});

test.each([false, true])('under TLS 1.2 a server can ask for the certificate late (by proxy: %s)', async (byProxy) => {
  const { ca, server, client } = makeCertificates();
  // As Apache and IIS do for a protected path: the question comes after the request, which TLS 1.3 does not allow here.
  const askForCertificate = (socket) => {
    const answer = (status) => socket.end(`HTTP/1.1 ${status} \r\nContent-Length: 0\r\n\r\n`);
    if (socket.getProtocol() !== 'TLSv1.2') return answer(403);
    socket.renegotiate({ requestCert: true }, () =>
      answer(socket.getPeerCertificate().subject?.CN === 'broker' ? 200 : 403),
    );
  };
  const secureOptions = constants.SSL_OP_NO_SESSION_RESUMPTION_ON_RENEGOTIATION;
  const ehr = await startRawServer(askForCertificate, { ...server, ca: ca.cert, secureOptions });
  const settings = {
    BROKER_CA_FILE: ca.certFile,
    BROKER_CLIENT_CERT_FILE: client.certFile,
    BROKER_CLIENT_KEY_FILE: client.keyFile,
    BROKER_PROXY_URL: byProxy ? (await startRawProxy()).url : undefined,
  };
  const statusUnder = async (version) =>
    (await startSender({ ...settings, BROKER_TLS_MAX_VERSION: version }).send(ehr.url)).code;
  expect(await Promise.all([undefined, '1.3', '1.2', 'TLSv1.2'].map(statusUnder))).toEqual([403, 403, 200, 200]);
});

test("Apache's page for that case is answered with the setting", async () => {
  const page = '<p>Reason: Cannot perform Post-Handshake Authentication.<br /></p>';
  const { url } = await startRawServer((socket) => socket.end(`HTTP/1.1 403 Forbidden\r\n\r\n${page}`));
  expect((await startSender().send(url)).cause.text).toMatch(/HTTP 403: .*set BROKER_TLS_MAX_VERSION=1\.2\.$/);
});

test('an older version of TLS is refused', () => {
  expect(() => parseSettings({ BROKER_TLS_MAX_VERSION: '1.1' })).toThrow('BROKER_TLS_MAX_VERSION must be 1.2 or 1.3.');
});
