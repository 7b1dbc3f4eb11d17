// Finding alerts: by which criteria, in which order, at what cost, and what that leaves behind.
import { expect, test } from 'vitest';
import { about, alertOf, CASES, found, PID, search } from '../support/alerts.js';
import { clientSettings, runCommand, startBroker, startScene } from '../support/broker.js';
import { accepted, notification } from '../support/notifications.js';
import { onEvents, startReceiver } from '../support/receiver.js';
import { definition, device, evaluation, MAIA_TOPIC, MERGE_TOPIC, survivor, upTo } from '../support/samples.js';

async function transact(client, resources) {
  const entry = resources.map((resource) => ({
    resource,
    request: { method: 'PUT', url: `RiskAssessment/${resource.id}` },
  }));
  await client.ok('POST', '/fhir', { resourceType: 'Bundle', type: 'transaction', entry });
}

test('criteria combine, numbers are whole, and none of them is kept, logged or answered', async () => {
  const broker = await startBroker();
  const [kis, maia, ehr] = await Promise.all([
    broker.as('subscriber', 'kis'),
    broker.as('publisher', 'maia'),
    startReceiver(),
  ]);
  await broker.seed();
  const id = await kis.subscribe(ehr, { filters: ['patient:identifier=P100234'] });
  await broker.subscribe(ehr, { topic: MERGE_TOPIC });
  await maia.alert('a', about(' P100234\u200b', 'F4711 '));
  await maia.alert('longer', about('P1002345', 'F47110'));
  await maia.store(
    evaluation('b', 'open', (resource) => {
      about('P100234', 'F4712')(resource);
      resource.subject.reference = 'Patient/p1';
    }),
  );
  await maia.ok('POST', '/fhir/RiskAssessment/b/$accept');
  await maia.store(survivor('p2', ['P100234']));
  await expect.poll(() => found(broker, { state: 'delivered' })).toEqual(['p2', 'b', 'a']);

  const { at } = await alertOf(broker, 'a');
  expect(await search(broker, { account: 'F4711' })).toEqual({
    alerts: [
      {
        id: expect.any(String),
        resource: 'RiskAssessment/a',
        topic: MAIA_TOPIC,
        at,
        by: 'maia',
        state: 'delivered',
        deliveries: [
          {
            subscription: id,
            owner: 'kis',
            number: 1,
            state: 'delivered',
            deliveredAt: expect.any(Number),
            canResend: true,
          },
        ],
      },
    ],
    next: null,
  });
  const all = ['p2', 'b', 'longer', 'a'];
  for (const [body, expected] of [
    [undefined, all],
    [{}, all],
    [{ patient: 'P100234' }, ['p2', 'b', 'a']],
    [{ patient: ` ${PID} | P100234\u00a0` }, ['b', 'a']],
    [{ patient: 'urn:other|P100234' }, []],
    [{ patient: '|P100234' }, []],
    [{ patient: 'P10023' }, []],
    [{ patient: 'F4711' }, []],
    [{ patient: 'Patient/p1' }, ['b']],
    [{ patient: 'https://elsewhere.example/fhir/Patient/p1' }, []],
    [{ account: `${CASES}|F47110` }, ['longer']],
    [{ patient: 'P100234', account: 'F4712' }, ['b']],
    [{ resource: 'RiskAssessment/a', account: 'F4712' }, []],
    [{ resource: 'Device/maia' }, []],
    [{ subscription: 'kis' }, ['b', 'a']],
    [{ subscription: id, account: 'F4711' }, ['a']],
    [{ state: 'unmatched' }, ['longer']],
    [{ state: 'pending' }, []],
    [{ resource: 'RiskAssessment/a', since: at, until: new Date(at).toISOString() }, ['a']],
    [{ resource: 'RiskAssessment/a', since: at + 1 }, []],
    [{ until: at - 1 }, []],
    [{ since: '2020-01-01T00:00:00+01:00', until: '9999-01-01T00:00:00Z' }, all],
  ])
    expect.soft(await found(broker, body), JSON.stringify(body)).toEqual(expected);

  const texts = [JSON.stringify(await search(broker, { patient: 'P100234' }))];
  for (const [body, message] of [
    [{ case: 'F4711' }, /Unrecognized key: "case"/],
    [{ patient: ' ' }, /patient: must not be empty/],
    [{ patient: `${PID}|` }, /needs a number/],
    [{ resource: 'P100234' }, /a type and an id/],
    [{ state: 'F4711' }, /state/],
    [{ since: '2026-12-01T14:02:00' }, /needs a time zone/],
    [{ since: 2, until: 1 }, /later than/],
    [{ next: 'F4711' }, /earlier answer/],
  ]) {
    const answer = await broker.post('/admin/alerts/search', body);
    expect.soft(answer).toMatchObject({ status: 400, message: expect.stringMatching(message) });
    texts.push(answer.text);
  }

  const audit = await broker.get('/admin/audit?count=1000');
  expect(audit.body.entries).toContainEqual(
    expect.objectContaining({ action: 'search', detail: 'by account, patient' }),
  );
  const redis = broker.redis();
  for (const key of await redis.keys('maia:1:{default}:terms:*')) texts.push(key, ...(await redis.zrange(key, 0, -1)));
  for (const key of await redis.keys('maia:1:{default}:alert:*')) texts.push(...(await redis.lrange(key, 0, -1)));
  expect([...texts, audit.text, broker.log()].join()).not.toMatch(/P100234|F4711|Nieren/);
});

test("the same number has another hash in another tenant, and finds only that tenant's alerts", async () => {
  const broker = await startBroker();
  const north = await broker.as('publisher', 'maia', { tenant: 'north' });
  await Promise.all([broker.seed(), north.store(definition()), north.store(device())]);
  await Promise.all([broker.alert('a'), north.alert('a'), north.alert('b')]);
  expect(await found(broker, { patient: '100234' })).toEqual(['a']);
  expect((await found(broker, { patient: '100234' }, '?tenant=north')).sort()).toEqual(['a', 'b']);
  const { id } = await alertOf(broker, 'a');
  expect((await broker.get(`/admin/alerts/${id}?tenant=north`)).status).toBe(404);

  const redis = broker.redis();
  const termsIn = (tenant) => redis.hget(`maia:1:{${tenant}}:resource:RiskAssessment/a`, 'terms');
  expect(await termsIn('north')).not.toBe(await termsIn('default'));

  // As after a failover that lost the key: a process must not go on with the one that it remembers.
  await redis.del(await redis.keys('maia:1:{north}:*'));
  await north.seed();
  await north.alert('c');
  await broker.stop();
  const restarted = await startBroker({ BROKER_DATA_DIR: broker.dataDir });
  expect(await found(restarted, { patient: '100234' }, '?tenant=north')).toEqual(['c']);
});

test("a patient's number finds the alerts that only refer to the Patient, in one order with the others", async () => {
  const { broker } = await startScene();
  // A pushed accept must have the number, whereas a relayed one is taken as it comes.
  const relay = (id, reference) => {
    const focus = { ...accepted(id), subject: { reference } };
    return broker.ok('POST', '/fhir/$relay', notification([{ focus, context: [definition(), device()] }]));
  };
  const patient = (id, system, value) => broker.store(survivor(id, [], { identifier: [{ system, value }] }));
  await relay('before-patient', 'Patient/p1');
  await Promise.all([patient('p1', PID, 'P1'), patient('p2', 'urn:other', 'P1'), patient('p11', PID, 'P11')]);
  await broker.alert('by-number', about('P1', 'F1'));
  await broker.alert('by-both', (resource) => {
    about('P1', 'F1')(resource);
    resource.subject.reference = 'Patient/p1';
  });
  await relay('other-system', 'Patient/p2');
  await relay('other-patient', 'Patient/p11');
  await relay('other-server', 'https://elsewhere.example/fhir/Patient/p1');

  expect(await found(broker, { patient: 'P1' })).toEqual(['other-system', 'by-both', 'by-number', 'before-patient']);
  const criteria = { patient: `${PID}|P1`, count: 2 };
  const { next } = await search(broker, criteria);
  expect(await found(broker, criteria)).toEqual(['by-both', 'by-number']);
  expect(await found(broker, { ...criteria, next })).toEqual(['before-patient']);
  expect(await found(broker, { patient: 'P1', until: '1960-01-01T00:00:00Z' })).toEqual([]);
  expect(await found(broker, { account: '2026004711', patient: 'P11' })).toEqual(['other-patient']);

  await patient('p1', PID, 'corrected');
  expect(await found(broker, { patient: `${PID}|P1` })).toEqual(['by-both', 'by-number']);
});

test('pages neither skip nor repeat, and a search by name costs Redis the same among many alerts as among few', async () => {
  // Without workers, and with slow commands logged from 0 µs on, Redis's log shows just what the scripts do.
  const broker = await startBroker({ BROKER_PUBLIC_URL: 'http://127.0.0.1' }, { role: 'api' });
  const redis = broker.redis();
  await broker.seed();
  await broker.register('http://127.0.0.1:1/never-called');
  const others = (count, from) => upTo(count, from).map((n) => evaluation(`e${n}`, 'accepted', about('many', `F${n}`)));
  await broker.alert('wanted', about('P1', 'F0'));
  await transact(broker, others(10));

  async function workOf(body) {
    await redis.config('SET', 'slowlog-log-slower-than', 0, 'slowlog-max-len', 10_000);
    await redis.slowlog('RESET');
    expect(await found(broker, body)).toEqual(['wanted']);
    const commands = (await redis.slowlog('GET', -1)).map((entry) => entry[3]);
    return commands.filter(([, key]) => /\{default\}:(?!audit|nothing)./.test(key)).map(([name]) => name);
  }
  const searches = [{ resource: 'RiskAssessment/wanted' }, { account: 'F0' }, { patient: 'P1' }];
  const workOfEach = async () => [await workOf(searches[0]), await workOf(searches[1]), await workOf(searches[2])];
  const amongFew = await workOfEach();
  await transact(broker, others(130, 11));
  expect(await workOfEach()).toEqual(amongFew);
  // The one range that it reads is that of the name.
  for (const commands of amongFew)
    expect(commands.filter((name) => /REVRANGE|SCAN|MEMBERS/i.test(name))).toEqual(['ZREVRANGEBYLEX']);

  let added = 0;
  async function paged(body) {
    const seen = [];
    for (let next; next !== null;) {
      const page = await search(broker, { ...body, next });
      seen.push(...page.alerts.map(({ resource }) => resource.split('/')[1]));
      await broker.alert(`meanwhile${(added += 1)}`, about('other', 'other'));
      next = page.next;
    }
    return seen;
  }
  const newestFirst = upTo(130)
    .map((n) => `e${n}`)
    .reverse();
  expect(await paged({ count: 127 })).toEqual([...newestFirst, 'wanted']);
  expect(await paged({ patient: 'many', count: 26 })).toEqual(newestFirst);
  expect((await search(broker, { patient: 'many', count: 130 })).next).toBe(null);
});

test('the command lists alerts, shows a timeline, and resends by name', async () => {
  const { broker, ehr } = await startScene();
  const lab = await broker.as('subscriber', 'lab');
  await lab.subscribe(await startReceiver(onEvents(() => 503)));
  await broker.alerts(2);
  await expect
    .poll(async () => (await alertOf(broker, 'e1')).deliveries.map(({ state }) => state).sort())
    .toEqual(['delivered', 'failing']);
  const { id } = await alertOf(broker, 'e1');
  const run = (...args) => runCommand(['alerts', ...args], clientSettings(broker));

  const [list, json, show, resend] = await Promise.all([
    run('--account', '2026004711', '--subscription', 'lab'),
    run('--json', '--count', '1'),
    run('show', id),
    run('resend', id, '@admin'),
  ]);
  expect(list.stdout).toMatch(
    /e2 +@admin +pending[^]*lab, no. 2: waiting[^]*lab, no. 1: failing: The endpoint answered HTTP 503/,
  );
  expect(JSON.parse(json.stdout)).toMatchObject({
    alerts: [{ resource: 'RiskAssessment/e2' }],
    next: expect.any(String),
  });
  expect(show.stdout).toMatch(/accepted by @admin[^]*Z {2}failed: The endpoint answered HTTP 503/);
  expect(resend.stdout).toBe('Event no. 1 is queued to be sent to @admin again.\n');
  await expect.poll(ehr.numbers).toEqual([1, 2, 1]);
});
