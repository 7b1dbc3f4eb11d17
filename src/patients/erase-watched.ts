// Erases the versions that the watcher has read and not applied yet: those that it holds, and those of a catch-up.
import { despiteContention } from '../alerts/contention.js';
import type { Intake } from '../alerts/intake.js';
import { plainObject } from '../fhir/json.js';
import type { Ref } from '../fhir/reference.js';
import { passOver, versionsOf } from '../sources/watch/held.js';
import type { Store } from '../store/store.js';
import { ending, waitingName } from '../store/waiting/waiting.js';
import { heldVersions, type UpstreamVersion } from '../store/watch/watch.js';
import type { Person } from './person.js';

export class WatchedVersions {
  constructor(
    private readonly parts: { store: Store; intake: Intake },
    private readonly tenant: string,
    private readonly person: Person,
  ) {}

  /** A version that has been corrected to another patient stays held. `gone`: the entry has ended since it was listed. */
  eraseHold(ref: Ref): Promise<'erased' | 'not-theirs' | 'gone'> {
    const { store } = this.parts;
    return despiteContention(async () => {
      const held = await store.waiting.find(this.tenant, waitingName('watched', ref));
      if (!held) return 'gone';
      const versions = await versionsOf(store, this.tenant, held);
      if (versions.length === 0) return undefined;
      const others = await this.withoutTheirs(versions);
      if (others.length === versions.length) return 'not-theirs';
      const thinned = { name: held.name, read: held, next: { ...held, ...heldVersions(others) } };
      const change = others.length > 0 ? thinned : ending(held, 'mended');
      return (await store.waiting.change(this.tenant, change)) ? 'erased' : undefined;
    }, 'A held alert kept changing, so the erasure is not complete. Try again.');
  }

  /** No index covers a catch-up, so each of its parts is read. Returns how many versions went. */
  async eraseBacklog(): Promise<number> {
    const { watch } = this.parts.store;
    const types = Object.values((await watch.state(this.tenant))?.types ?? {});
    let erased = 0;
    for (const { name } of types.flatMap(({ backlog }) => backlog?.parts ?? []))
      erased += await watch.thinPart(this.tenant, name, (versions) => this.withoutTheirs(versions));
    return erased;
  }

  private async withoutTheirs(versions: UpstreamVersion[]): Promise<UpstreamVersion[]> {
    const theirs = versions.filter(({ ref, text = '{}' }) => this.person.isSubjectOf(ref, plainObject(text)));
    await passOver(this.parts.intake, this.tenant, theirs);
    return versions.filter((version) => !theirs.includes(version));
  }
}
