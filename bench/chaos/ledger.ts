// Counts what a chaos run lost, reordered or repeated, from what the publisher was told and what the receivers saw.
// It never asks the broker.

export interface Accept {
  startedAt: number;
  acknowledgedAt: number;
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
  /** Apart from dead letters, which may be overtaken and come late. */
  outOfOrder: number;
  deadLetters: number;
  misnumbered: number;
  repeated: number;
  /** Repeats with no kill near, whose earlier attempt the sender dropped: it timed out, or died a while later. */
  dropped: number;
  /** Repeats whose earlier attempt was not cut off. */
  unexplained: number;
}

/** A request may still be in a socket when its sender dies, and a success is recorded shortly after it is given. */
const KILL_SLACK_MS = 1000;

/** An event that has been rejected this often may be a dead letter. */
const REJECTIONS_FOR_A_DEAD_LETTER = 3;

/** Audits one receiver. `kills` are the times at which its sender or Redis was killed. */
export function tally(accepts: Map<string, Accept>, arrivals: Arrival[], kills: number[]): Tally {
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
  let latestStart = 0;

  for (const arrival of arrivals) {
    const { number, focus, webhookId } = arrival;
    const accept = accepts.get(focus);
    const first = firstSeen.get(focus) ?? arrival;
    firstSeen.set(focus, first);
    // Each alert has one number and one id, and the alerts take the numbers 1, 2, 3 as they first appear.
    const expected = first === arrival ? firstSeen.size : first.number;
    if (!accept || number !== expected || webhookId !== first.webhookId) result.misnumbered += 1;

    // Nothing may overtake an event that is neither taken nor dead, nor an alert that was acknowledged before it was begun.
    const overtaken = first === arrival && (accept?.acknowledgedAt ?? Infinity) < latestStart;
    if (number > lastSettled + 1 || (number < lastSeen && !mayBeDead(focus)) || overtaken) result.outOfOrder += 1;
    lastSeen = Math.max(lastSeen, number);
    if (arrival.rejected) rejections.set(focus, (rejections.get(focus) ?? 0) + 1);
    latestStart = Math.max(latestStart, accept?.startedAt ?? 0);

    // What follows a refusal is a retry, even if an attempt before that one was taken.
    const earlier = previous.get(focus);
    previous.set(focus, arrival);
    if (earlier?.takenAt !== undefined) {
      const [from, to] = [earlier.at - KILL_SLACK_MS, earlier.takenAt + KILL_SLACK_MS];
      result.repeated += 1;
      const wasKilled = kills.some((at) => at >= from && at <= to);
      const wasDropped = (earlier.droppedAt ?? Infinity) <= arrival.at;
      if (!wasKilled) result[wasDropped ? 'dropped' : 'unexplained'] += 1;
    }
    if (arrival.takenAt !== undefined) taken.add(focus);
    if (arrival.takenAt !== undefined || mayBeDead(focus)) lastSettled = Math.max(lastSettled, number);
  }
  result.deadLetters = [...rejections.keys()].filter(mayBeDead).length;
  result.delivered = taken.size;
  result.lost = [...accepts.keys()].filter((focus) => !taken.has(focus)).length;
  return result;
}
