import { onTestFinished } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { RestHook } from '../../src/delivery/channels/rest-hook/rest-hook.js';
import { Outbound } from '../../src/network/outbound.js';

/** The broker's outbound side alone, without a store. `send` makes one attempt and returns its verdict. */
export function startSender(settings = {}) {
  const loopback = async () => [{ address: '127.0.0.1', family: 4 }];
  const outbound = new Outbound(parseSettings(settings), 'http://127.0.0.1', loopback);
  onTestFinished(() => outbound.close());
  const channel = new RestHook(outbound);
  const send = (endpoint, { headers = [], timeoutMs = 20_000, body = Buffer.from('{}') } = {}) =>
    channel.send(
      { definition: { endpoint, headers, secrets: [], timeoutMs } },
      { id: 'message', mediaType: 'application/fhir+json', body },
    ).verdict;
  return { outbound, send };
}
