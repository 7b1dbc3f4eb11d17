// The troubles that an EHR has for a while: an outage, a proxy that answers 400, and a renewal at the worst moment.
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../support/waiting.js';
import type { FlakyReceiver } from './flaky-receiver.js';

/** A spell waits this long for the broker to run into it; after a kill, or the last accept, it may not. */
const PATIENCE_MS = 20_000;
const LONGEST_400_SPELL = 20;

export const SPELLS = ['outages that reached error', 'spells of 400', 'renewals during an outage'] as const;
export type Spell = (typeof SPELLS)[number];

export interface Victim {
  receiver: FlakyReceiver;
  /** PUTs its subscription back as `requested`. */
  renew: () => Promise<unknown>;
}

/** An outage lasts until three handshakes have been refused. A renewal explains two, so the broker is in `error` and repeats it. */
async function outage(
  { receiver }: Victim,
  random: () => number,
  meanwhile?: () => Promise<unknown>,
): Promise<boolean> {
  receiver.outage = random() < 0.5 ? '503' : 'reset';
  const before = receiver.handshakesRefused;
  await meanwhile?.();
  const wasMet = await until(() => receiver.handshakesRefused > before + 2, PATIENCE_MS);
  await sleep(random() * 1000);
  receiver.outage = undefined;
  return wasMet;
}

/** Returns whether the broker really ran into it. */
export async function castSpell(spell: Spell, victim: Victim, random: () => number): Promise<boolean> {
  if (spell === 'outages that reached error') return outage(victim, random);
  if (spell === 'renewals during an outage') return outage(victim, random, victim.renew);
  const { receiver } = victim;
  receiver.rejectionsLeft = 3 + Math.floor(random() * (LONGEST_400_SPELL - 2));
  const wasMet = await until(() => receiver.rejectionsLeft === 0, PATIENCE_MS);
  receiver.rejectionsLeft = 0;
  return wasMet;
}
