// The usual design: Express, one BullMQ job per delivery with the payload in it, and undici.
// It is spared what the broker does besides: tokens, FHIRPath, profile checks, encryption, logs and metrics.
import { Queue, Worker } from 'bullmq';
import express from 'express';
import { Redis } from 'ioredis';
import { request } from 'undici';
import { objectOf } from '../../../src/fhir/json.js';
import { INCLUDED } from '../../support/payloads.js';
import { HEADERS, referenceBundle } from '../wire.js';

interface Delivery {
  endpoint: string;
  body: string;
}

const connection = new Redis(process.env.REDIS_URL ?? '', { maxRetriesPerRequest: null });
const queue = new Queue<Delivery>('deliveries', {
  connection,
  defaultJobOptions: { attempts: 10, backoff: 1000, removeOnComplete: true },
});
const endpoints: string[] = [];

new Worker<Delivery>(
  'deliveries',
  async ({ data }) => {
    const { statusCode, body } = await request(data.endpoint, { method: 'POST', headers: HEADERS, body: data.body });
    await body.dump();
    if (statusCode >= 300) throw new Error(`HTTP ${statusCode}`);
  },
  { connection: connection.duplicate(), concurrency: Number(process.env.CONCURRENCY) },
);

express()
  .use(express.json({ type: '*/*' }))
  .post('/fhir/Subscription', (incoming, response) => {
    endpoints.push(String(objectOf(objectOf(incoming.body).channel).endpoint));
    response.status(201).json({});
  })
  .put('/fhir/RiskAssessment/:id', async (incoming, response) => {
    const resource = objectOf(incoming.body);
    const ref = `RiskAssessment/${incoming.params.id}`;
    const text = JSON.stringify(resource);
    // One round trip stores the resource, learns what it was, and numbers the event.
    const [[, previous] = [], [, number] = []] =
      (await connection.pipeline().set(ref, text, 'GET').incr('number').exec()) ?? [];
    if (text.includes('"accepted"') && !String(previous).includes('"accepted"')) {
      const resources = { [ref]: resource, ...INCLUDED };
      await queue.addBulk(
        endpoints.map((endpoint, index) => ({
          name: 'deliver',
          data: { endpoint, body: referenceBundle(String(index), Number(number), resources) },
        })),
      );
    }
    response.status(201).type('json').end(text);
  })
  .listen(Number(process.env.PORT), '127.0.0.1', () => console.log('ready'));
