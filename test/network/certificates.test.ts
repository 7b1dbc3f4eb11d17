import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { clientCertificateExpiry } from '../../src/config/certificates.js';
import { parseSettings } from '../../src/config/settings.js';
import { tempFile } from '../support/broker.js';
import { makeCertificates } from '../support/certificates.js';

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
  expect(() => daysLeft(client.key)).toThrow('BROKER_CLIENT_CERT_FILE must hold certificates in PEM form.');
  expect(clientCertificateExpiry(parseSettings({}))).toBeUndefined();
});
