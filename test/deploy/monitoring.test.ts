import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { packagePath } from '../../src/config/package.js';
import { spawnBroker, tempFile } from '../support/broker.js';
import { onEvents, startReceiver } from '../support/receiver.js';

function promtool(args, input) {
  const { status, stdout, stderr, error } = spawnSync('promtool', args, {
    input,
    encoding: 'utf8',
    cwd: packagePath('deploy', 'prometheus'),
  });
  return status === 0 ? 'passed' : `${error ?? ''}${stdout}${stderr}`;
}

test('live output passes promtool, for the admin and for an operator', async () => {
  const broker = await spawnBroker({});
  const ehr = await startReceiver(onEvents(({ number }) => (number === 1 ? 422 : 200)));
  await broker.seed();
  await broker.subscribe(ehr, { heartbeat: 1 });
  await broker.alerts(2);
  await expect.poll(() => ehr.events().length > 0 && ehr.of('heartbeat').length > 0).toBe(true);
  for (const client of [broker, await broker.as('operator')]) {
    const { text } = await client.get('/metrics');
    expect([promtool(['check', 'metrics'], text), text]).toEqual([
      'passed',
      expect.stringContaining('dead_letters_kept{tenant="default"} 1'),
    ]);
  }
});

test('every alert rule has a test, and passes it', () => {
  const read = (name) => parse(readFileSync(packagePath('deploy', 'prometheus', name), 'utf8'));
  const tested = read('alerts.test.yml').tests.map(({ alert_rule_test: [{ alertname }] }) => alertname);
  expect(tested).toEqual(read('alerts.yml').groups[0].rules.map(({ alert }) => alert));
  expect([
    promtool(['test', 'rules', 'alerts.test.yml']),
    promtool(['check', 'config', '--syntax-only', 'prometheus.yml']),
  ]).toEqual(['passed', 'passed']);
});

test("the dashboard's queries are valid PromQL", () => {
  const { panels } = JSON.parse(readFileSync(packagePath('deploy', 'grafana', 'dashboard.json'), 'utf8'));
  const rules = panels
    .flatMap(({ targets }) => targets)
    .map(({ expr }, index) => ({ record: `panel:${index}`, expr: expr.replaceAll('$__rate_interval', '1m') }));
  expect(promtool(['check', 'rules', tempFile('panels.yml', { groups: [{ name: 'panels', rules }] })])).toBe('passed');
});
