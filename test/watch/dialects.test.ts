import { expect, test } from 'vitest';
import { DIALECTS } from '../support/fhir-dialects.js';
import { startScriptedServer, startWatching } from '../support/fhir-server.js';
import { evaluation, upTo } from '../support/samples.js';

const WEEK = 7 * 86_400_000;
const READ_BY = {
  HAPI: 'history',
  Blaze: 'history',
  Firely: 'search',
  IRIS: 'search',
  Azure: 'history',
  Aidbox: 'history',
};

test.each(Object.keys(DIALECTS))(
  '%s: a silent baseline, pages, one instant, a deletion and a late commit',
  async (name) => {
    const server = await startScriptedServer(name);
    if (server.dialect.maxResults) server.dialect.maxResults = 7;
    for (const n of upTo(9)) server.put(evaluation(`old${n}`, 'accepted'), server.now - n * WEEK);
    server.put(evaluation('recent', 'accepted'));
    const { broker, ehr, id, baselineTaken } = await startWatching(server.url, { BROKER_WATCH_INTERVAL: '10ms' });
    await baselineTaken();

    server.put(evaluation('old9', 'accepted', (resource) => (resource.status = 'amended')));
    for (const n of upTo(3)) server.put(evaluation(`a${n}`, 'accepted'));
    server.now += 1000;
    for (const n of upTo(7)) server.put(evaluation(`b${n}`, 'accepted'), server.now);
    server.delete('old1');
    await ehr.event(10);
    await server.polled();
    server.put(evaluation('late', 'accepted'), server.now - 120_000);
    await ehr.event(11);
    await server.polled();

    expect(ehr.foci().slice(0, 3)).toEqual(['a1', 'a2', 'a3']);
    expect(ehr.foci().slice(3).sort()).toEqual([...upTo(7).map((n) => `b${n}`), 'late']);
    expect(await broker.count(id)).toBe(11);
    expect((await broker.get('/fhir/RiskAssessment/old1')).status).toBe(READ_BY[name] === 'history' ? 410 : 200);
    const { error, types, warnings } = await broker.ok('GET', '/admin/watcher');
    expect([error, types]).toMatchObject([undefined, [{ mode: READ_BY[name], lateCount: 1 }]]);
    expect(/read by search.*HTTP 403/.test(warnings.join())).toBe(name === 'Firely');
  },
);
