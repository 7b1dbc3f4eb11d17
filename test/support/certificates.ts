import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from './broker.js';

/** A private authority, with a certificate for a server on loopback and one for a client. */
export function makeCertificates() {
  const folder = tempFolder();
  const issue = (name, ...options) => {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-keyout', `${name}.key`];
    execFileSync(
      'openssl',
      ['req', '-x509', ...key, '-out', `${name}.pem`, '-subj', `/CN=${name}`, '-days', '2', ...options],
      { cwd: folder, stdio: 'pipe' },
    );
    const [certFile, keyFile] = ['pem', 'key'].map((ending) => join(folder, `${name}.${ending}`));
    return { certFile, keyFile, cert: readFileSync(certFile), key: readFileSync(keyFile) };
  };
  const signed = ['-CA', 'ca.pem', '-CAkey', 'ca.key'];
  return {
    ca: issue('ca'),
    server: issue('server', ...signed, '-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost'),
    client: issue('broker', ...signed),
  };
}
