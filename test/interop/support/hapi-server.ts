// Runs HAPI FHIR's JPA server, with the topic and the search parameter that the manual's recipe gives it.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'vitest';
import { Child } from '../../../bench/support/child.js';
import { freePort } from '../../../bench/support/free-port.js';
import { packagePath } from '../../../src/config/package.js';
import { apiFor } from '../../support/api.js';
import { buildJava } from './java.js';

const example = (name) => JSON.parse(readFileSync(packagePath('examples', 'hapi', name), 'utf8'));

/** HAPI ignores this FHIRPath on a create, so the evaluation `stray` is announced whatever its review status. */
const CARELESS_TRIGGER = [
  { url: 'resource', valueUri: 'RiskAssessment' },
  { url: 'supportedInteraction', valueCode: 'create' },
  { url: 'fhirPathCriteria', valueString: 'false' },
  { url: 'queryCriteria', extension: [{ url: 'current', valueString: 'RiskAssessment?_id=stray' }] },
];

/** Only warnings are logged, and which subscriptions are in force. */
const LOGGING = [
  '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
  '-Dorg.slf4j.simpleLogger.log.ca.uhn.fhir.jpa.subscription.match.registry=info',
];

export async function startHapi() {
  const [java, port] = await Promise.all([buildJava('hapi-server'), freePort()]);
  const folder = mkdtempSync(join(tmpdir(), 'maia-hapi-'));
  const args = [...LOGGING, ...java, 'HapiServer', String(port), folder];
  const server = new Child({ command: 'java', args, cwd: folder, env: {}, ready: /HAPI is ready/ });
  const hapi = Object.assign(apiFor(`http://127.0.0.1:${port}`), {
    base: `http://127.0.0.1:${port}/fhir`,
    log: () => server.output,
    /** HAPI sends nothing for a subscription until some seconds after it calls it `active`. */
    inForce: (id) =>
      expect.poll(hapi.log).toMatch(new RegExp(`Registered active subscription (Subscription/)?${id}\\b`)),
    transaction: (resources) =>
      hapi.ok('POST', '/fhir', {
        resourceType: 'Bundle',
        type: 'transaction',
        entry: resources.map((resource) => ({
          resource,
          request: { method: 'PUT', url: `${resource.resourceType}/${resource.id}` },
        })),
      }),
    restart: () => server.kill().then(() => server.start()),
    async stop() {
      await server.kill();
      rmSync(folder, { recursive: true, force: true });
    },
  });

  try {
    await server.start();
    const topic = example('topic.json');
    topic.extension.push({ ...topic.extension[1], extension: CARELESS_TRIGGER });
    await hapi.transaction([topic, example('review-status.json')]);
    await hapi.seed();
    // A topic that is stored in a running server takes effect at no known time.
    await hapi.restart();
  } catch (error) {
    await hapi.stop();
    throw error;
  }
  return hapi;
}
