// Turns the certificate settings into what outbound TLS connections need.
import { X509Certificate } from 'node:crypto';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { readSettingFile, type Settings } from './settings.js';
import { SetupError } from './setup-error.js';

const PEM_CERTIFICATE = /-----BEGIN ([A-Z0-9 ]*CERTIFICATE)-----.*?-----END \1-----/gs;

/** The hospital's own authorities beside the public ones; undefined leaves the choice to Node. */
export function trustedAuthorities({ BROKER_CA_FILE: path }: Settings): string[] | undefined {
  if (path === undefined) return undefined;
  const pem = readSettingFile('BROKER_CA_FILE', path);
  try {
    new X509Certificate(pem);
  } catch {
    throw new SetupError('BROKER_CA_FILE must hold certificates in PEM form.');
  }
  return [...rootCertificates, pem];
}

/** Made once: reading the authorities anew for each connection would take milliseconds. */
export function outboundTls(settings: Settings): SecureContext {
  const ca = trustedAuthorities(settings);
  const [cert, key] = (['BROKER_CLIENT_CERT_FILE', 'BROKER_CLIENT_KEY_FILE'] as const).map((name) =>
    settings[name] === undefined ? undefined : readSettingFile(name, settings[name]),
  );
  try {
    return createSecureContext({ ca, cert, key, maxVersion: settings.BROKER_TLS_MAX_VERSION });
  } catch {
    throw new SetupError(
      'BROKER_CLIENT_CERT_FILE and BROKER_CLIENT_KEY_FILE must hold a certificate and its unencrypted key in PEM form.',
    );
  }
}

/** When the client certificate stops working, in milliseconds: at the earliest end in its chain. */
export function clientCertificateExpiry({ BROKER_CLIENT_CERT_FILE: path }: Settings): number | undefined {
  if (path === undefined) return undefined;
  const chain = readSettingFile('BROKER_CLIENT_CERT_FILE', path).match(PEM_CERTIFICATE) ?? [''];
  try {
    return Math.min(...chain.map((pem) => Date.parse(new X509Certificate(pem).validTo)));
  } catch {
    throw new SetupError('BROKER_CLIENT_CERT_FILE must hold certificates in PEM form.');
  }
}
