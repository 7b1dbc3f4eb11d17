// Knows the error pages by which web servers report a fault of TLS, under a status that suggests something else.
/** The status and a phrase of the page, with our own words for it. */
const PAGES: [number, string, string][] = [
  [
    400,
    '<title>400 No required SSL certificate was sent</title>',
    'it wants a client certificate; set BROKER_CLIENT_CERT_FILE and BROKER_CLIENT_KEY_FILE',
  ],
  [
    400,
    '<title>400 The SSL certificate error</title>',
    'it does not accept the client certificate; check the issuer and the end of BROKER_CLIENT_CERT_FILE',
  ],
  [400, '<title>400 The plain HTTP request was sent to HTTPS port</title>', 'its port wants https'],
  [400, "You're speaking plain HTTP to an SSL-enabled server port", 'its port wants https'],
  [
    403,
    'Cannot perform Post-Handshake Authentication',
    'it asks for the client certificate after the handshake; set BROKER_TLS_MAX_VERSION=1.2',
  ],
];

/** The fault, if the body begins as one of nginx's or Apache's own pages does. */
export function tlsFaultIn(status: number, sample: Buffer): string | undefined {
  return PAGES.find(([pageStatus, phrase]) => pageStatus === status && sample.includes(phrase))?.[2];
}
