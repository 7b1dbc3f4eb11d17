// Asks the receiving process what has arrived, and fails a measurement whose deliveries are missing or out of order.
import { request } from 'undici';
import { until } from '../support/waiting.js';
import { type SinkReport, sinkReport } from './wire.js';

const WAIT_MS = 240_000;
const POLL_MS = 100;

/** The driver's handle on the sink's process. */
export class Sink {
  constructor(readonly url: string) {}

  async reset(): Promise<void> {
    await (await request(this.url, { method: 'DELETE' })).body.dump();
  }

  async report(detail: 'all' | 'counts' = 'all'): Promise<SinkReport> {
    return sinkReport.parse(await (await request(`${this.url}/${detail}`)).body.json());
  }

  async reaches(what: 'events' | 'handshakes' | 'hanging', count: number): Promise<void> {
    if (!(await until(async () => (await this.report('counts'))[what] >= count, WAIT_MS, POLL_MS))) {
      throw new Error(`The sink did not get its ${count} ${what}.`);
    }
  }

  /** Waits for the deliveries, and fails the run unless there were exactly so many, in order if that is promised. */
  async verified(events: number, ordered: boolean): Promise<SinkReport> {
    await this.reaches('events', events);
    const report = await this.report();
    if (report.events !== events || (ordered && report.outOfOrder > 0)) {
      throw new Error(`Expected ${events} events; got ${report.events}, of which ${report.outOfOrder} out of order.`);
    }
    return report;
  }
}
