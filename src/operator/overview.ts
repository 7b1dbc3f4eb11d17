// Answers an operator's first question, whether any EHR is missing alerts, for one tenant.
import { formatDuration } from '../config/duration.js';
import type { Settings } from '../config/settings.js';
import { describeLoss } from '../store/losses/losses.js';
import { StoreUnavailable } from '../redis/unavailable.js';
import type { Store } from '../store/store.js';
import type { Traffic } from '../telemetry/traffic.js';
import { certificateWarnings, tokenExpiries, tokenWarnings } from './expiries.js';
import { relayReport } from './relay-report.js';
import type { Overview, Summary } from './schemas.js';
import { oldestEventIn, type Summaries, sumOf } from './summaries.js';
import { sumUnscheduled } from './unscheduled.js';
import { watcherReport } from './watcher-report.js';

const ATTENTION_SHOWN = 5;

/** As in the alert rule. A sweep is due every second. */
const STALLED_MS = 30_000;

export interface OverviewParts {
  store: Store;
  settings: Settings;
  summaries: Summaries;
  traffic: Traffic;
  certificateEndsAt: number | undefined;
}

function needsAttention({ health, flags, unscheduled }: Summary): boolean {
  return (
    !['healthy', 'starting', 'standby', 'off'].includes(health) ||
    flags.length > 0 ||
    Object.keys(unscheduled).length > 0
  );
}

async function sweepWarnings({ sweeps }: Store): Promise<string[]> {
  const age = await sweeps.msSinceLast();
  return age > STALLED_MS
    ? [`No worker has swept for ${formatDuration(age)}, so nothing is retried; is one running?`]
    : [];
}

async function roomWarnings({ health }: Store): Promise<string[]> {
  try {
    await health.requireRoom();
    return [];
  } catch (error) {
    if (error instanceof StoreUnavailable) return [`New alerts are refused: ${error.message}.`];
    throw error;
  }
}

export async function overviewOf(parts: OverviewParts, tenant: string): Promise<Overview> {
  const { store, settings, summaries, traffic, certificateEndsAt } = parts;
  const all = await summaries.of(tenant);
  const expiriesIn = await tokenExpiries(store);
  const inUse = all.filter(({ health }) => health !== 'off');
  const lost = await store.losses.open();
  const loss = lost && { id: lost.id, message: describeLoss(lost) };
  return {
    subscriptions: all.length,
    missingAlerts: all.filter(({ missesAlerts }) => missesAlerts).length,
    flagged: all.filter(({ flags }) => flags.length > 0).length,
    backlog: sumOf(inUse, 'backlog'),
    oldestEventAt: oldestEventIn(inUse),
    deadLetters: sumOf(inUse, 'deadLetters'),
    unscheduled: sumUnscheduled(all.map(({ unscheduled }) => unscheduled)),
    refused: await store.waiting.count(tenant, 'refused'),
    loss,
    warnings: [
      ...(loss ? [loss.message] : []),
      ...(await sweepWarnings(store)),
      ...(await roomWarnings(store)),
      ...certificateWarnings(certificateEndsAt),
      ...tokenWarnings(expiriesIn(tenant)),
    ],
    needAttention: all.filter(needsAttention).slice(0, ATTENTION_SHOWN),
    watcher: await watcherReport(store, settings, tenant),
    relay: await relayReport(store, settings, tenant),
    traffic: await traffic.recent(tenant),
  };
}
