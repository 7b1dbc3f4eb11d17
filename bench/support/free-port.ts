// Picks loopback ports for servers that must come back on the same one after a kill.
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

const handedOut = new Set<number>();

/** A port below the ephemeral range, so that no outgoing connection takes it while its owner restarts. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(10_000, 32_000);
    const probe = createServer().listen(port, '127.0.0.1');
    const isFree = await once(probe, 'listening').then(
      () => true,
      () => false,
    );
    if (isFree) await once(probe.close(), 'close');
    if (isFree && !handedOut.has(port)) {
      handedOut.add(port);
      return port;
    }
  }
}
