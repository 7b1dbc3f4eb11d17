// How patiently the broker delivers: the settings that decide it, and the waits that follow from them.
import type { Settings } from '../config/settings.js';
import { NOT_DUE } from '../store/schedule/due.js';

const JITTER = 0.2;
const LONGEST_REDRIVE_MS = 6 * 3_600_000;

export interface DeliveryPolicy {
  /** The last delay repeats. */
  schedule: number[];
  windowMs: number;
  eventRetentionMs: number;
  /** Whether `error` heals, and dead letters are offered again, without a person. */
  autoRecover: boolean;
}

export function policyOf(settings: Settings): DeliveryPolicy {
  return {
    schedule: settings.BROKER_RETRY_SCHEDULE,
    windowMs: settings.BROKER_RETRY_WINDOW,
    eventRetentionMs: settings.BROKER_EVENT_RETENTION,
    autoRecover: settings.BROKER_AUTO_RECOVER ?? !settings.BROKER_MAIA_STRICT,
  };
}

/** `failures` counts those before this one; `chance` is a random number from 0 to 1. */
export function retryDelay({ schedule }: DeliveryPolicy, failures: number, chance: number): number {
  const planned = schedule[Math.min(failures, schedule.length - 1)] ?? 0;
  return Math.round(planned * (1 + JITTER * (2 * chance - 1)));
}

export function lastDelay({ schedule }: DeliveryPolicy): number {
  return schedule.at(-1) ?? 0;
}

/** What the schedule's waits before this many retries add up to. */
export function timeForRetries(policy: DeliveryPolicy, retries: number): number {
  const listed = policy.schedule.filter((_, index) => index < retries);
  return listed.reduce((sum, delay) => sum + delay, 0) + Math.max(0, retries - listed.length) * lastDelay(policy);
}

/**
 * The wait before a dead letter's next offer, or `NOT_DUE` if that would fall outside the window. The window is spent
 * by these waits alone, so neither an outage nor a step of the clock can use it up.
 */
export function redriveDelay(policy: DeliveryPolicy, offersMade: number): number {
  let delay = lastDelay(policy);
  let spent = delay;
  for (let offer = 0; offer < offersMade; offer += 1) {
    delay = Math.min(2 * delay, LONGEST_REDRIVE_MS);
    spent += delay;
  }
  return offersMade === 0 || spent <= policy.windowMs ? delay : NOT_DUE;
}
