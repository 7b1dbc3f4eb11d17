// Notices entries of one instant that change places between pages: for each that comes twice, another never comes.
import type { UpstreamVersion } from '../../store/watch/watch.js';
import { keyOf } from './versions.js';

export interface Instant {
  time: number;
  /** How many entries the server listed with this time, and which different ones. */
  listed: number;
  keys: Set<string>;
}

/** Remembers only the instant that a list has got to. */
export class Ties {
  private current: Instant | undefined;

  /** A list that is taken up again within the instant `resumedAt` cannot tell what it has had of it. */
  constructor(private readonly resumedAt?: number) {}

  /** Returns the instants with repeats that this page has left behind. */
  note(versions: UpstreamVersion[], isLastPage: boolean): Instant[] {
    const ended: Instant[] = [];
    for (const version of versions.filter(({ undated }) => !undated)) {
      const time = version.updatedAt;
      if (this.current?.time !== time) {
        if (this.current) ended.push(this.current);
        this.current = { time, listed: time === this.resumedAt ? Infinity : 0, keys: new Set() };
      }
      this.current.listed += 1;
      this.current.keys.add(keyOf(version));
    }
    if (isLastPage && this.current) ended.push(this.current);
    return ended.filter(({ listed, keys }) => listed > keys.size);
  }
}
