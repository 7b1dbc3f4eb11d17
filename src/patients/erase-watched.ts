// Erases the versions that the watcher has read and not applied yet: those that it holds, and those of a catch-up.
import type { Writer } from '../detector/writer.js';
import { plainObject } from '../fhir/json.js';
import type { Ref } from '../fhir/reference.js';
import { intentOf } from '../sources/watch/applied.js';
import type { Store } from '../store/store.js';
import type { UpstreamVersion } from '../store/watch/watch.js';
import type { Person } from './person.js';

export class WatchedVersions {
  constructor(
    private readonly parts: { store: Store; writer: Writer },
    private readonly tenant: string,
    private readonly person: Person,
  ) {}

  /** A version that has been corrected to another patient stays held. Returns whether any went. */
  async eraseHold(ref: Ref): Promise<boolean> {
    const { watch } = this.parts.store;
    const hold = await watch.held(this.tenant, ref);
    if (!hold) return false;
    const others = await this.withoutTheirs(hold.versions);
    if (others.length === hold.versions.length) return false;
    await (others.length > 0
      ? watch.hold(this.tenant, { ...hold, versions: others })
      : watch.release(this.tenant, ref));
    return true;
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

  /** Theirs count as applied from now on, so neither the server's next list nor a poll under way brings them back. */
  private async withoutTheirs(versions: UpstreamVersion[]): Promise<UpstreamVersion[]> {
    const theirs = versions.filter(({ ref, text = '{}' }) => this.person.isSubjectOf(ref, plainObject(text)));
    for (const version of theirs) await this.parts.writer.write(this.tenant, [{ ...intentOf(version), next: 'keep' }]);
    return versions.filter((version) => !theirs.includes(version));
  }
}
