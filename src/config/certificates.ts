// Turns the certificate settings into what outbound TLS connections need.
import type { KeyObject } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext, rootCertificates, type SecureContext, type SecureVersion } from 'node:tls';
import { type Certificate, type CertificateFile, readCertificateFile } from './certificate-file.js';
import type { Settings } from './settings.js';
import { codeOf, SetupError } from './setup-error.js';
import { blamingSetting } from './text-file.js';

function read(name: keyof Settings, path: string): CertificateFile {
  return blamingSetting(name, () => readCertificateFile(path));
}

function hasKey({ keys, hasEncryptedKey }: CertificateFile): boolean {
  return keys.length > 0 || hasEncryptedKey;
}

function certificatesIn(name: keyof Settings, file: CertificateFile): Certificate[] {
  if (file.certificates.length > 0) return file.certificates;
  const instead = hasKey(file) ? 'a private key' : file.others.map((label) => `a ${label}`)[0];
  throw new SetupError(
    `${name} must hold certificates in PEM, DER or PKCS#7 form, but holds ${instead ?? 'none'}. Name the certificate's file.`,
  );
}

/** Node leaves these out as soon as a connection names its own authorities. */
function extraAuthorities(): string[] {
  const path = process.env.NODE_EXTRA_CA_CERTS;
  try {
    return path ? [readFileSync(path, 'utf8')] : [];
  } catch {
    // Node has warned of this file at its start, and goes on without it too.
    return [];
  }
}

/** The hospital's own authorities beside the public ones; undefined leaves the choice to Node. */
export function trustedAuthorities({ BROKER_CA_FILE: path }: Settings): string[] | undefined {
  if (path === undefined) return undefined;
  const own = certificatesIn('BROKER_CA_FILE', read('BROKER_CA_FILE', path));
  return [...rootCertificates, ...extraAuthorities(), ...own.map(({ pem }) => pem)];
}

function keyIn(name: keyof Settings, file: CertificateFile): KeyObject {
  if (file.keys[0]) return file.keys[0];
  if (file.hasEncryptedKey) {
    throw new SetupError(
      `The key in ${name} is encrypted. Write it without a passphrase, with \`openssl pkey -in FILE -out plain.key\`, and name that in BROKER_CLIENT_KEY_FILE.`,
    );
  }
  throw new SetupError(
    name === 'BROKER_CLIENT_KEY_FILE'
      ? "BROKER_CLIENT_KEY_FILE holds no private key in PEM or DER form. Name the file of the certificate's key."
      : 'BROKER_CLIENT_CERT_FILE also needs BROKER_CLIENT_KEY_FILE, since it holds no private key itself.',
  );
}

/** TLS wants each certificate before its issuer, but a bundle may be in any order. */
function chainFrom(first: Certificate, all: Certificate[]): Certificate[] {
  const others = all.filter((each) => each !== first);
  const issuer = others.find(({ x509 }) => first.x509.checkIssued(x509));
  return [first, ...(issuer ? chainFrom(issuer, others) : others)];
}

function clientIdentity(settings: Settings): { chain: Certificate[]; key: KeyObject } | undefined {
  const { BROKER_CLIENT_CERT_FILE: certPath, BROKER_CLIENT_KEY_FILE: keyPath } = settings;
  if (certPath === undefined) return undefined;
  const certFile = read('BROKER_CLIENT_CERT_FILE', certPath);
  const keyFile = keyPath === undefined ? certFile : read('BROKER_CLIENT_KEY_FILE', keyPath);
  if (certFile.certificates.length === 0 && hasKey(certFile) && keyFile.certificates.length > 0) {
    throw new SetupError(
      'BROKER_CLIENT_CERT_FILE holds the key, and BROKER_CLIENT_KEY_FILE the certificate; they are swapped, so exchange them.',
    );
  }
  const certificates = certificatesIn('BROKER_CLIENT_CERT_FILE', certFile);
  const key = keyIn(keyPath === undefined ? 'BROKER_CLIENT_CERT_FILE' : 'BROKER_CLIENT_KEY_FILE', keyFile);
  const own = certificates.find(({ x509 }) => x509.checkPrivateKey(key));
  if (own) return { chain: chainFrom(own, certificates), key };
  throw new SetupError(
    'The key does not belong to any certificate in BROKER_CLIENT_CERT_FILE. Name a certificate and its unencrypted key there and in BROKER_CLIENT_KEY_FILE.',
  );
}

/** Made once: reading the authorities anew for each connection would take milliseconds. */
export function secureContextFor(settings: Settings, maxVersion?: SecureVersion): SecureContext {
  const ca = trustedAuthorities(settings);
  const identity = clientIdentity(settings);
  const cert = identity?.chain.map(({ x509 }) => x509.toString()).join('');
  const key = identity?.key.export({ type: 'pkcs8', format: 'pem' });
  try {
    return createSecureContext({ ca, cert, key, maxVersion });
  } catch (error) {
    throw new SetupError(
      `OpenSSL refuses the certificate in BROKER_CLIENT_CERT_FILE (${codeOf(error)}). If its key or digest is too weak, have a new one issued.`,
    );
  }
}

/** For https. `BROKER_TLS_MAX_VERSION` is a remedy for web servers, and does not hold for Redis. */
export function outboundTls(settings: Settings): SecureContext {
  return secureContextFor(settings, settings.BROKER_TLS_MAX_VERSION);
}

/** When the client certificate stops working, in milliseconds: at the earliest end in its chain. */
export function clientCertificateExpiry(settings: Settings): number | undefined {
  const ends = clientIdentity(settings)?.chain.map(({ x509 }) => Date.parse(x509.validTo));
  return ends && Math.min(...ends);
}
