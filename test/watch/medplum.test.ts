import { createServer } from 'node:http';
import { getStatus, indexSearchParameterBundle } from '@medplum/core';
import { readJson } from '@medplum/definitions';
import { FhirRouter, makeSimpleRequest, MemoryRepository } from '@medplum/fhir-router';
import { expect, test } from 'vitest';
import { backportErrors, r4Errors } from '../support/conformance.js';
import { capabilities, startWatching } from '../support/fhir-server.js';
import { serve } from '../support/receiver.js';
import { definition, device, evaluation } from '../support/samples.js';

indexSearchParameterBundle(readJson('fhir/r4/search-parameters.json'));

/** Medplum's router over HTTP. It has no metadata route and no history of a type, so this says just that. */
async function startMedplum() {
  const [router, repository] = [new FhirRouter(), new MemoryRepository()];
  const port = await serve(
    createServer(async (request, response) => {
      if (request.url === '/metadata') return response.end(JSON.stringify(capabilities('read', 'search-type')));
      const [outcome, resource] = await router.handleRequest(
        makeSimpleRequest('GET', request.url.slice(1)),
        repository,
      );
      response.writeHead(getStatus(outcome)).end(JSON.stringify(resource ?? outcome));
    }),
  );
  return { url: `http://127.0.0.1:${port}`, repository };
}

test("accepts on Medplum's FHIR router reach the EHR, with the definition and Device fetched from it", async () => {
  const { url, repository } = await startMedplum();
  const save = (resource) => repository.updateResource(resource);
  for (const resource of [definition(), device(), evaluation('old', 'accepted'), evaluation('a'), evaluation('b')])
    await repository.createResource(resource);
  const { broker, ehr, baselineTaken } = await startWatching(url);
  await baselineTaken();

  await save(evaluation('old', 'accepted', (resource) => (resource.status = 'amended')));
  await save(evaluation('a', 'accepted'));
  const { bundle } = await ehr.event(1);
  await save(evaluation('b', 'accepted'));
  await ehr.event(2);
  expect(ehr.foci()).toEqual(['a', 'b']);
  expect(bundle.entry.slice(1).map(({ request }) => request.url)).toEqual([
    'RiskAssessment/a',
    'Basic/aki-rule',
    'Device/maia',
  ]);
  expect([...r4Errors(bundle), ...backportErrors(bundle)]).toEqual([]);
  expect((await broker.post('/fhir/RiskAssessment/a/$accept')).status).toBe(409);
});
