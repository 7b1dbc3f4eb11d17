// Counts what a chaos run lost, reordered or repeated, from what the sources were told and what the receivers saw.
// It never asks the broker.

export const SOURCES = ['pushed', 'watched', 'relayed'] as const;
export type Source = (typeof SOURCES)[number];

export interface Accept {
  source: Source;
  startedAt: number;
  acknowledgedAt: number;
  /** The watcher may have to hold it, and then lets later alerts pass. */
  mayBeHeld?: boolean;
}

export interface Freeze {
  from: number;
  to: number;
}

export interface Arrival {
  at: number;
  number: number;
  focus: string;
  webhookId: string;
  /** When the receiver gave its 2xx or its pong, if it did. */
  takenAt?: number;
  /** Whether the receiver answered 400. */
  rejected?: boolean;
  /** When the connection was closed, if this was the last event on it. */
  droppedAt?: number;
}

export interface Tally {
  delivered: number;
  lost: number;
  /** Within one source. Dead letters and the watcher's held alerts may be overtaken, and a frozen sender may be late once. */
  outOfOrder: number;
  deadLetters: number;
  misnumbered: number;
  repeated: number;
  /** Repeats with no kill or freeze near, whose earlier attempt the sender dropped: it timed out, or died a while later. */
  dropped: number;
  /** Repeats whose earlier attempt was not cut off. */
  unexplained: number;
}

/** A request may still be in a socket when its sender dies, and a success is recorded shortly after it is given. */
const KILL_SLACK_MS = 1000;

/** A process that wakes sends what it had begun within this time. */
const WAKING_MS = 3000;

/** An event that has been rejected this often may be a dead letter. */
const REJECTIONS_FOR_A_DEAD_LETTER = 3;

/** Audits one receiver. `kills` are the times at which its sender or Redis was killed, and `freezes` are its sender's. */
export function tally(accepts: Map<string, Accept>, arrivals: Arrival[], kills: number[], freezes: Freeze[]): Tally {
  const result = {
    delivered: 0,
    lost: 0,
    outOfOrder: 0,
    deadLetters: 0,
    misnumbered: 0,
    repeated: 0,
    dropped: 0,
    unexplained: 0,
  };
  const firstSeen = new Map<string, Arrival>();
  const previous = new Map<string, Arrival>();
  const taken = new Set<string>();
  const rejections = new Map<string, number>();
  const mayBeDead = (focus: string): boolean => (rejections.get(focus) ?? 0) >= REJECTIONS_FOR_A_DEAD_LETTER;
  let lastSettled = 0;
  let lastSeen = 0;
  const latestStarts = new Map<Source | undefined, number>();
  const cutOffs = [...kills, ...freezes.map(({ from }) => from)];
  const unspent = new Set(freezes);
  const spendFreeze = ({ at }: Arrival): boolean =>
    [...unspent].some((freeze) => at >= freeze.to && at <= freeze.to + WAKING_MS && unspent.delete(freeze));

  for (const arrival of arrivals) {
    const { number, focus, webhookId } = arrival;
    const accept = accepts.get(focus);
    const first = firstSeen.get(focus) ?? arrival;
    firstSeen.set(focus, first);
    // Each alert has one number and one id, and the alerts take the numbers 1, 2, 3 as they first appear.
    const expected = first === arrival ? firstSeen.size : first.number;
    if (!accept || number !== expected || webhookId !== first.webhookId) result.misnumbered += 1;

    // Nothing may overtake an event that is neither taken nor dead, nor an alert of its source that was acknowledged
    // before it was begun. Each freeze excuses one request that comes late.
    const latestStart = latestStarts.get(accept?.source) ?? 0;
    const overtaken = first === arrival && !accept?.mayBeHeld && (accept?.acknowledgedAt ?? Infinity) < latestStart;
    const isOld = number < lastSeen && !mayBeDead(focus);
    const isLate = isOld && spendFreeze(arrival);
    if (number > lastSettled + 1 || (isOld && !isLate) || overtaken) result.outOfOrder += 1;
    lastSeen = Math.max(lastSeen, number);
    if (arrival.rejected) rejections.set(focus, (rejections.get(focus) ?? 0) + 1);
    latestStarts.set(accept?.source, Math.max(latestStart, accept?.startedAt ?? 0));

    // What follows a refusal is a retry, even if an attempt before that one was taken.
    const earlier = previous.get(focus);
    previous.set(focus, arrival);
    if (earlier?.takenAt !== undefined) {
      const [from, to] = [earlier.at - KILL_SLACK_MS, earlier.takenAt + KILL_SLACK_MS];
      result.repeated += 1;
      const wasCutOff = cutOffs.some((at) => at >= from && at <= to) || isLate || spendFreeze(arrival);
      const wasDropped = (earlier.droppedAt ?? Infinity) <= arrival.at;
      if (!wasCutOff) result[wasDropped ? 'dropped' : 'unexplained'] += 1;
    }
    if (arrival.takenAt !== undefined) taken.add(focus);
    if (arrival.takenAt !== undefined || mayBeDead(focus)) lastSettled = Math.max(lastSettled, number);
  }
  result.deadLetters = [...rejections.keys()].filter(mayBeDead).length;
  result.delivered = taken.size;
  result.lost = [...accepts.keys()].filter((focus) => !taken.has(focus)).length;
  return result;
}
