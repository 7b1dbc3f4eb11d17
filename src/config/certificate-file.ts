// Finds the certificates and keys in a file by their content, whatever its ending: PEM, DER, bare base64 or PKCS#7.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { type AsnType, Constructed, fromBER, Integer, ObjectIdentifier } from 'asn1js';
import { codeOf, SetupError } from './setup-error.js';
import { type Line, readLinesOrBytes } from './text-file.js';

export interface Certificate {
  x509: X509Certificate;
  pem: string;
}

export interface CertificateFile {
  certificates: Certificate[];
  keys: KeyObject[];
  hasEncryptedKey: boolean;
  /** The labels of the PEM blocks that are neither, such as `CERTIFICATE REQUEST`. */
  others: string[];
}

interface Block {
  label: string;
  line: number;
  /** Undefined if the block has no end. */
  body: string | undefined;
}

const SIGNED_DATA = '1.2.840.113549.1.7.2';
const CERTIFICATE_LABEL = /^((X509 |TRUSTED )?CERTIFICATE|PKCS ?#?7( SIGNED DATA)?|CMS)$/;

/** A SEQUENCE with a length in the long form, or one that begins with a key's version. */
function isDer(bytes: Buffer): boolean {
  return bytes[0] === 0x30 && ((bytes[1] ?? 0) >= 0x80 || bytes[2] === 0x02);
}

function partsOf(node: AsnType | undefined): AsnType[] {
  return node instanceof Constructed ? node.valueBlock.value : [];
}

function certificateOf(der: Uint8Array): Certificate {
  const x509 = new X509Certificate(der);
  return { x509, pem: x509.toString() };
}

/** Of one certificate, of several in a row, or of a PKCS#7 bundle. Throws for anything else. */
function certificatesOf(der: Buffer): Certificate[] {
  const { offset, result } = fromBER(der);
  if (offset === -1) throw new Error('not DER');
  const [type, content] = partsOf(result);
  if (type instanceof ObjectIdentifier && type.getValue() === SIGNED_DATA) {
    // In SignedData, the certificates are the member with the context tag 0.
    const list = partsOf(partsOf(content)[0]).find(({ idBlock }) => idBlock.tagClass === 3 && idBlock.tagNumber === 0);
    return partsOf(list).map((each) => certificateOf(each.valueBeforeDecodeView));
  }
  const rest = der.subarray(offset);
  return [certificateOf(der.subarray(0, offset)), ...(isDer(rest) ? certificatesOf(rest) : [])];
}

function isPkcs12(der: Buffer): boolean {
  const [version, content] = partsOf(fromBER(der).result);
  return version instanceof Integer && version.valueBlock.valueDec === 3 && content instanceof Constructed;
}

/** Whether the bytes were a key, which is then noted in the file. */
function addKey(file: CertificateFile, der: Buffer): boolean {
  return (['pkcs8', 'pkcs1', 'sec1'] as const).some((type) => {
    try {
      file.keys.push(createPrivateKey({ key: der, format: 'der', type }));
      return true;
    } catch (error) {
      const isEncrypted = codeOf(error) === 'ERR_MISSING_PASSPHRASE';
      file.hasEncryptedKey ||= isEncrypted;
      return isEncrypted;
    }
  });
}

function addDer(file: CertificateFile, der: Buffer, path: string): void {
  if (isPkcs12(der)) {
    throw new SetupError(
      `${path} is a PKCS#12 file (.pfx or .p12). Unpack it with \`openssl pkcs12 -in FILE -nodes -out FILE.pem\`, adding -legacy if that is refused, and name the result.`,
    );
  }
  try {
    file.certificates.push(...certificatesOf(der));
  } catch {
    if (!addKey(file, der)) throw new SetupError(`${path} is damaged, or is no certificate or key. Export it again.`);
  }
}

function addBlock(file: CertificateFile, { label, line, body }: Block, path: string): void {
  const damaged = (what: string): SetupError =>
    new SetupError(`The ${what} that begins in line ${line} of ${path} is damaged or cut off. Replace or remove it.`);
  const der = Buffer.from(body ?? '', 'base64');
  if (label.endsWith('PRIVATE KEY') && !label.startsWith('OPENSSH')) {
    if (label.startsWith('ENCRYPTED') || body?.includes('Proc-Type:')) file.hasEncryptedKey = true;
    else if (!addKey(file, der)) throw damaged('key');
  } else if (CERTIFICATE_LABEL.test(label)) {
    // Windows's certificate services label a PKCS#7 bundle as a certificate, so the label decides nothing more.
    try {
      if (label.startsWith('TRUSTED')) file.certificates.push(trustedCertificate(der));
      else file.certificates.push(...certificatesOf(der));
    } catch {
      throw damaged('certificate');
    }
  } else file.others.push(label);
}

/** OpenSSL's own form, with limits on its use after the certificate. They must not get lost. */
function trustedCertificate(der: Buffer): Certificate {
  const body = der.toString('base64').replaceAll(/.{1,64}/g, '$&\n');
  const pem = `-----BEGIN TRUSTED CERTIFICATE-----\n${body}-----END TRUSTED CERTIFICATE-----\n`;
  return { x509: new X509Certificate(pem), pem };
}

/** What stands between the blocks, such as bag attributes, is passed over. An end without a beginning is not. */
function blocksOf(text: string): Block[] {
  const marks = [...text.matchAll(/[-–—]+ ?(BEGIN|END) ([A-Z0-9# ]{1,40}?) ?[-–—]{1,5}/g)];
  return marks.flatMap(({ 0: mark, 1: kind, 2: label = '', index }, position): Block | [] => {
    if (kind === 'END' && marks[position - 1]?.[1] === 'BEGIN') return [];
    const end = marks[position + 1];
    const body = kind === 'BEGIN' && end?.[1] === 'END' ? text.slice(index + mark.length, end.index) : undefined;
    // Line breaks come as `\n` out of JSON, as from a secret store.
    return { label, line: text.slice(0, index).split('\n').length, body: body?.replaceAll(/\\[rn]/g, '') };
  });
}

function addText(file: CertificateFile, lines: Line[], path: string): void {
  const text = lines.map((line) => line.text).join('\n');
  const blocks = blocksOf(text);
  for (const block of blocks) addBlock(file, block, path);
  const bare = Buffer.from(text, 'base64');
  if (blocks.length === 0 && isDer(bare)) addDer(file, bare, path);
}

export function readCertificateFile(path: string): CertificateFile {
  const file: CertificateFile = { certificates: [], keys: [], hasEncryptedKey: false, others: [] };
  const content = readLinesOrBytes(path, isDer);
  if (Array.isArray(content)) addText(file, content, path);
  else addDer(file, content, path);
  return file;
}
