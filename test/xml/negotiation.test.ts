// Which format an answer has, for the Accept headers that real clients send.
import { expect, test } from 'vitest';
import { chooseFormat } from '../../src/api/negotiation.js';

const JSON_TYPE = 'application/fhir+json';
const XML_TYPE = 'application/fhir+xml';
const XML_BODY = { 'content-type': 'Text/XML; charset=utf-8', 'content-length': '1' };

test.for([
  [JSON_TYPE, undefined],
  [JSON_TYPE, '*/*'],
  [JSON_TYPE, 'text/html,application/xhtml+xml,application/xml;q=0.9,image/webp,*/*;q=0.8'],
  [JSON_TYPE, 'text/html, image/gif, image/jpeg, *; q=.2, */*; q=.2'],
  [JSON_TYPE, 'application/xml, text/xml, application/json, application/*+xml, application/*+json'],
  [JSON_TYPE, `${XML_TYPE};q=1.0, ${JSON_TYPE};q=1.0, application/xml+fhir;q=0.9, application/json+fhir;q=0.9`],
  [JSON_TYPE, `${XML_TYPE};q=0.5, application/*`],
  [JSON_TYPE, `${XML_TYPE};fhirVersion=5.0, ${JSON_TYPE};q=0.1`],
  [JSON_TYPE, 'application/json, text/plain, */*', '', XML_BODY],
  [JSON_TYPE, '*/*', '', { 'content-type': XML_TYPE }],
  [JSON_TYPE, XML_TYPE, '_format=json'],
  [XML_TYPE, undefined, '', XML_BODY],
  [XML_TYPE, '*/*', '', XML_BODY],
  [XML_TYPE, 'Application/FHIR+XML; fhirVersion="4.0"'],
  [XML_TYPE, 'application/xml'],
  [XML_TYPE, 'text/xml,, */*'],
  [XML_TYPE, `${JSON_TYPE};q=0.8, ${XML_TYPE};q=0.9`],
  [XML_TYPE, `${JSON_TYPE};q=0, */*`],
  [XML_TYPE, 'text/html', '_format=XML'],
  [XML_TYPE, JSON_TYPE, '_format=application/fhir+xml'],
  [XML_TYPE, JSON_TYPE, '_format=application%2Ffhir%2Bxml&_format=text/xml'],
  [406, 'text/html'],
  [406, 'application/fhir+turtle'],
  [406, '*/*;q=0'],
  [406, `${JSON_TYPE}; fhirVersion=3.0`],
  [406, '*/*', '_format=ttl'],
  [406, '*/*', '_format=json&_format=xml'],
  [406, '*/*', '_format=application/fhir+json;fhirVersion=5.0'],
])('%s is the answer to Accept: %s', ([expected, accept, query, headers]) => {
  const { format, refusal } = chooseFormat({ headers: { accept, ...headers } }, new URLSearchParams(query));
  expect(refusal?.status ?? format).toBe(expected);
});
