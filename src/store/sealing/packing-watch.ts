// Holds compression back during a rolling upgrade, since release 0.1 cannot read what is packed.
import type { Connection } from '../../redis/connection.js';
import { isFirstReleaseRunning } from './reseal.js';
import type { Sealer } from './sealer.js';

const LOOK_MS = 1000;

/** It keeps looking, since an old process that has lost Redis for a moment shows no sign. Returns how to stop. */
export function packWhileAllCanUnpack(connection: Connection, sealer: Sealer): () => void {
  const look = async (): Promise<void> => {
    sealer.allReadFormat2 = !(await isFirstReleaseRunning(connection).catch(() => true));
  };
  const timer = setInterval(() => void look(), LOOK_MS);
  void look();
  return () => clearInterval(timer);
}
