// One poll of one type: list what has changed, and apply it oldest first, holding only a part of it in memory.
//
// Servers list newest first, and a history cannot be asked for its older end alone. So a long list is set aside in
// the store, part by part, and applied from its far end once it is complete. A part is saved or dropped in one step
// with the backlog that names it, so a poll may break off anywhere and be taken up by any worker.
import type { Backlog, PartChanges, TypeState, UpstreamVersion, WatchMode } from '../../store/watch/watch.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import type { Applier } from './applier.js';
import { advanced, afterCatchUp, afterWidePass, followingClock, startOfPoll, startOfWidePass } from './cursor.js';
import type { Feed } from './feed.js';
import { newestTime, oldestFirst } from './versions.js';

const PART_SIZE = 500;

/** A server may cut the time that it is asked for to whole seconds. */
const ROUNDING_MS = 1000;

/** These say nothing against the link that was asked for. */
const PASSING = [401, 429, 502, 503, 504];

export interface PollParts {
  feed: Feed;
  applier: Applier;
  overlap: number;
  /** Saves the watcher's state, of which the poll has changed its own type's. */
  save: (changes: PartChanges) => Promise<void>;
  load: (part: string) => Promise<UpstreamVersion[] | undefined>;
}

export class Poll {
  constructor(
    private readonly own: TypeState,
    private readonly parts: PollParts,
  ) {}

  /** Returns the time, by the broker's clock, up to which the type is now caught up. */
  async run(isWide: boolean): Promise<number> {
    const { own } = this;
    const { feed, overlap } = this.parts;
    if (own.backlog && !canGoOn(own.backlog, own.mode, feed.mode)) await this.abandon();
    own.mode = feed.mode;
    const backlog = own.backlog ?? {
      since: (isWide ? startOfWidePass : startOfPoll)(own.cursor, overlap),
      isWide,
      startedAt: Date.now(),
      newest: 0,
      read: 0,
      nameless: 0,
      bookmark: {},
      parts: [],
    };
    if (backlog.bookmark) await this.list(backlog);
    await this.applyParts(backlog);
    own.backlog = undefined;
    if (backlog.nameless > 0) own.namelessAt = backlog.startedAt;
    // The cursor stays before a gap, so that each poll tries it again.
    if (backlog.gap !== undefined) throw new UpstreamError(backlog.gap);

    const latest = { newest: backlog.newest, serverTime: backlog.serverTime ?? Infinity };
    own.cursor = advanced(own.cursor, latest, overlap, backlog.startedAt);
    if (backlog.isWide) own.cursor = afterWidePass(own.cursor, backlog.since, overlap);
    if (backlog.read >= PART_SIZE) own.cursor = afterCatchUp(own.cursor, latest.serverTime, backlog.isWide, overlap);
    own.cursor = followingClock(own.cursor, latest.serverTime, overlap, backlog.startedAt);
    return backlog.startedAt;
  }

  private async list(backlog: Backlog): Promise<void> {
    const readBefore = backlog.read;
    let listed: UpstreamVersion[] = [];
    try {
      for await (const batch of this.parts.feed.changesSince(backlog.since, backlog.bookmark ?? {})) {
        const { versions, serverTime, next, reached, endedAt, nameless = 0 } = batch;
        if (serverTime < Infinity) backlog.serverTime ??= serverTime;
        // Only the server's clock can carry the cursor past an entry that has no time.
        const isUndated = nameless > 0 || versions.some(({ undated }) => undated);
        backlog.newest = Math.max(backlog.newest, newestTime(versions), isUndated ? (backlog.serverTime ?? 0) : 0);
        backlog.nameless += nameless;
        backlog.gap ??= batch.gap;
        listed = listed.concat(
          versions.filter((each) => each.undated ?? each.updatedAt >= backlog.since - ROUNDING_MS),
        );
        // An undated entry stays with the older one whose time it takes.
        if (listed.length < PART_SIZE || listed.at(-1)?.undated) continue;
        await this.setAside(backlog, listed, { next, reached, endedAt });
        listed = [];
      }
    } catch (error) {
      const status = error instanceof UpstreamError ? error.status : undefined;
      const isDeadEnd = backlog.read === readBefore && status !== undefined && !PASSING.includes(status);
      if (isDeadEnd && this.own.mode === 'history') await this.abandon();
      throw error;
    }
    if (this.own.backlog) await this.setAside(backlog, listed, undefined);
    else await this.apply(oldestFirst(listed, backlog.since));
  }

  private async setAside(backlog: Backlog, listed: UpstreamVersion[], bookmark: Backlog['bookmark']): Promise<void> {
    const { feed, applier, save } = this.parts;
    const versions = await applier.unapplied(oldestFirst(listed, backlog.since));
    const name = `${feed.type}:${backlog.read}`;
    const [oldest] = versions;
    const parts = oldest ? [{ name, from: oldest.updatedAt, count: versions.length }, ...backlog.parts] : backlog.parts;
    const before = { ...backlog };
    this.own.backlog = Object.assign(backlog, { bookmark, parts, read: backlog.read + listed.length });
    await save(oldest ? { add: { name, versions } } : {}).catch((error: unknown) => {
      // The run's last save must not name a part that was never stored.
      this.own.backlog = before;
      throw error;
    });
  }

  private async applyParts(backlog: Backlog): Promise<void> {
    // Some servers list oldest first, against the standard.
    backlog.parts.sort((a, b) => a.from - b.from);
    for (let [part] = backlog.parts; part; [part] = backlog.parts) {
      const versions = await this.parts.load(part.name);
      if (!versions) {
        await this.abandon();
        throw new UpstreamError('A part of the catch-up is missing from the store, so it starts over.');
      }
      await this.apply(versions);
      backlog.parts.shift();
      await this.parts.save({ drop: [part.name] });
    }
  }

  private async apply(versions: UpstreamVersion[]): Promise<void> {
    const { own } = this;
    const { applier, overlap } = this.parts;
    const { cutOff = -1 } = own.cursor;
    await applier.takeSilently(versions.filter(({ updatedAt }) => updatedAt <= cutOff));
    const taken = await applier.take(versions.filter(({ updatedAt }) => updatedAt > cutOff));
    const late = taken.filter(({ updatedAt, undated }) => !undated && updatedAt < startOfPoll(own.cursor, overlap));
    own.lateCount = (own.lateCount ?? 0) + late.length;
  }

  /** The cursor has not moved, so the next list has it all again. */
  private async abandon(): Promise<void> {
    const drop = this.own.backlog?.parts.map(({ name }) => name);
    this.own.backlog = undefined;
    if (drop) await this.parts.save({ drop });
  }
}

function canGoOn({ bookmark }: Backlog, former: WatchMode, mode: WatchMode): boolean {
  return !bookmark || (mode === former && (mode === 'history' ? bookmark.next : bookmark.reached) !== undefined);
}
