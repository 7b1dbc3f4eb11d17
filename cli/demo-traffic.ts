// Keeps the demo's broker busy with EHRs of every health, so that its console has something to show.
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from './client.js';
import { sample, sampleSubscription } from './samples.js';
import { type Arrival, startStandIn } from './stand-in.js';

const ALERT_EVERY_MS = 700;

interface SampleEhr {
  owner: string;
  reason: string;
  answer: (arrival: Arrival) => number | Promise<number>;
}

function failingEvents(status: number, when: (number: number) => boolean): SampleEhr['answer'] {
  return ({ notification }) => (notification.type === 'event-notification' && when(notification.number) ? status : 200);
}

/** Just enough for a dead letter, so that its replay succeeds. */
let rejectionsLeft = 3;

/** One of each kind that an operator meets. */
const EHRS: SampleEhr[] = [
  {
    owner: 'kis',
    reason: 'Accepted diagnoses for the patient record',
    answer: () => sleep(5 + Math.random() * 20, 200),
  },
  { owner: 'intensive-care', reason: 'Alerts for the ICU board', answer: () => sleep(20 + Math.random() * 80, 200) },
  {
    owner: 'coding',
    reason: 'Secondary diagnoses for case coding',
    answer: failingEvents(503, () => Math.random() < 0.1),
  },
  {
    owner: 'pharmacy',
    reason: 'Dose checks after kidney injury',
    answer: failingEvents(422, (number) => number === 3 && (rejectionsLeft -= 1) >= 0),
  },
  { owner: 'research', reason: 'Quality register', answer: failingEvents(500, (number) => number > 12) },
];

/** Accepts an alert every moment, for EHRs of varying health, until told to stop. */
export async function keepTrafficFlowing(admin: Client, stopping: Promise<void>): Promise<void> {
  for (const { owner, reason, answer } of EHRS) {
    const { token } = await admin.send('POST', '/admin/tokens', { name: owner, role: 'subscriber' });
    const { url } = await startStandIn('127.0.0.1', 0, answer);
    await new Client(admin.url, String(token)).send('POST', '/fhir/Subscription', sampleSubscription(url, reason));
  }
  const stopped = stopping.then(() => true);
  for (let count = 1; !(await Promise.race([stopped, sleep(ALERT_EVERY_MS * 2 * Math.random(), false)])); count += 1) {
    const id = `sample-${count}`;
    await admin.send('PUT', `/fhir/RiskAssessment/${id}`, { ...sample('evaluation'), id });
    await admin.send('POST', `/fhir/RiskAssessment/${id}/$accept`);
  }
}
