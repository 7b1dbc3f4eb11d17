// Measures how long the search of alerts takes among many that are kept.
import { plainObject } from '../../src/fhir/json.js';
import { alertPageSchema, type AlertSearch } from '../../src/operator/alert-schemas.js';
import { ACCOUNT, evaluationText, PATIENT } from '../support/payloads.js';
import { inLanes } from '../support/waiting.js';
import { Contestant } from './contestants.js';
import type { Figures } from './statistics.js';
import type { Sink } from './sink.js';
import { percentile } from './statistics.js';

const PER_BUNDLE = 250;
const ALERTS_PER_PATIENT = 5;
const SEARCHES = 400;

const patientOf = (n: number): string => `P${Math.floor(n / ALERTS_PER_PATIENT)}`;

/** For the alert n: what to ask, and how many alerts that finds. */
const SEARCHES_BY: Record<string, (n: number) => [AlertSearch, number]> = {
  resource: (n) => [{ resource: `RiskAssessment/e${n}` }, 1],
  account: (n) => [{ account: `F${n}` }, 1],
  patient: (n) => [{ patient: patientOf(n) }, ALERTS_PER_PATIENT],
};

function entryOf(n: number): object {
  const text = evaluationText(`e${n}`, 'accepted').replace(PATIENT, patientOf(n)).replace(ACCOUNT, `F${n}`);
  return { resource: plainObject(text), request: { method: 'PUT', url: `RiskAssessment/e${n}` } };
}

/** The median milliseconds of each kind of search. The alerts wait for a paused subscriber, so nothing else goes on. */
export function searchAmong(sink: Sink, alerts: number): Promise<Figures> {
  return Contestant.run('broker', sink, async (contestant) => {
    const { admin } = contestant;
    await contestant.subscribePaused(1);
    await inLanes(alerts / PER_BUNDLE, 2, (bundle) => {
      const entry = Array.from({ length: PER_BUNDLE }, (_, index) => entryOf(bundle * PER_BUNDLE + index));
      return admin.send('POST', '/fhir', { resourceType: 'Bundle', type: 'transaction', entry });
    });

    const figures: Figures = {};
    for (const [name, searchFor] of Object.entries(SEARCHES_BY)) {
      const times: number[] = [];
      for (let index = 0; index < SEARCHES; index += 1) {
        const [body, expected] = searchFor(Math.floor((index * alerts) / SEARCHES));
        const startedAt = performance.now();
        const answer = await admin.send('POST', '/admin/alerts/search', body);
        times.push(performance.now() - startedAt);
        const { length } = alertPageSchema.parse(answer).alerts;
        if (length !== expected) throw new Error(`A search by ${name} found ${length} alerts, not ${expected}.`);
      }
      figures[name] = percentile(times, 0.5);
    }
    return figures;
  });
}
