// What happens around the reader of a guide, by the words of its `<!-- meanwhile: … -->` marks.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { tempFile } from '../support/broker.js';
import { evaluation } from '../support/samples.js';

const sample = (folder, name) => JSON.parse(readFileSync(join(folder, 'examples', 'samples', `${name}.json`), 'utf8'));

async function subscribe({ broker, folder }, status) {
  const kis = await broker.as('subscriber', 'kis');
  const { id } = await kis.ok('POST', '/fhir/Subscription', sample(folder, 'subscription'));
  await kis.reaches(id, status);
}

export const SCENES = {
  'kis has subscribed': (world) => subscribe(world, 'active'),
  'kis has failed its handshake': (world) => subscribe(world, 'error'),
  'the EHR answers 503': ({ ehr }) => (ehr.answer = () => 503),
  'the EHR answers 200': ({ ehr }) => (ehr.answer = () => 200),
  async 'the sample is accepted'({ broker, folder }) {
    const maia = await broker.as('publisher', 'maia');
    for (const name of ['definition', 'device', 'evaluation']) await maia.store(sample(folder, name));
    await maia.ok('POST', '/fhir/RiskAssessment/aki-4711/$accept');
  },
  async 'an accept is refused'({ broker }) {
    const maia = await broker.as('publisher', 'maia');
    await maia.put({ ...evaluation('aki-4712', 'accepted'), performer: { reference: 'Device/other' } });
  },
  async 'a firewall has answered event 2'({ broker, ehr }) {
    ehr.answer = (_, response) => void response.writeHead(200, { 'content-type': 'text/html' }).end('<html>Blocked');
    await broker.alert('aki-4713');
    await expect.poll(async () => (await broker.get('/admin/subscriptions')).text).toContain('odd-answer');
    ehr.answer = () => 200;
  },
  /** Only the two files are made up; test/api/bundles.test.ts has a store that really fails. */
  'a batch has failed halfway'({ folder }) {
    const entry = [
      { resource: sample(folder, 'definition'), request: { method: 'PUT', url: 'Basic/aki-rule' } },
      { resource: sample(folder, 'device'), request: { method: 'POST', url: 'Device' } },
    ];
    const responses = [{ status: '201 Created' }, { status: '503 Service Unavailable', location: 'Device/new' }];
    tempFile('batch.json', { resourceType: 'Bundle', type: 'batch', entry }, folder);
    tempFile('answer.json', { entry: responses.map((response) => ({ response })) }, folder);
  },
};
