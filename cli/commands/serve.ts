// `maia-broker serve`: runs the broker until a signal, and says where to find it.
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { Command, Option } from 'commander';
import { adminTokenPath, refuseKeyInPlaceOf } from '../../src/config/data-folder.js';
import { loadSettings } from '../../src/config/load-settings.js';
import type { Settings } from '../../src/config/settings.js';
import { messageOf } from '../../src/config/setup-error.js';
import { createLogger } from '../../src/telemetry/log.js';
import { type BrokerOptions, ROLES, startBroker } from '../broker.js';
import { warnOnce } from '../output.js';
import { stopRequested } from '../signals.js';

const GIVE_UP_MS = 10_000;

function tuneRuntime(): void {
  // Only buffers under half of this come from Node's pool, and a bundle is larger than half of the default.
  Buffer.poolSize = 64 * 1024;
  // On a large machine V8 would let the heap grow to four times what is alive before it collects.
  setFlagsFromString('--heap-growing-percent=100');
}

function settingsToServe(): { settings: Settings; warnings: string[] } {
  const warnings: string[] = [];
  try {
    const { settings, droppedKey } = loadSettings((warning) => warnings.push(warning));
    refuseKeyInPlaceOf(droppedKey, settings);
    return { settings, warnings };
  } catch (error) {
    // There will be no log, and a line that was not understood is often the cause.
    for (const warning of warnings) if (!messageOf(error).includes(warning)) warnOnce(warning);
    throw error;
  }
}

async function serve({ role }: Pick<BrokerOptions, 'role'>): Promise<void> {
  tuneRuntime();
  const { settings, warnings } = settingsToServe();
  const log = createLogger(settings.LOG_LEVEL);
  for (const warning of warnings) log.child({}, { level: 'warn' }).warn(warning);
  const stopping = stopRequested();
  const { url, publicUrl, metrics, superseded, stop } = await startBroker({ settings, role, log });
  metrics.includeProcessMetrics();

  const places = {
    url,
    ...(role === 'worker' ? {} : { fhir: `${publicUrl}/fhir`, console: `${publicUrl}/console` }),
    metrics: `${url}/metrics`,
    adminTokenIn: settings.BROKER_ADMIN_TOKEN === undefined ? adminTokenPath(settings) : 'BROKER_ADMIN_TOKEN',
  };
  // Where to find the broker is worth a line at any log level.
  if (process.stdout.isTTY) {
    const labels: Record<string, string> = {
      url: 'Listening',
      fhir: 'FHIR base',
      console: 'Console',
      metrics: 'Metrics',
      adminTokenIn: 'Admin token',
    };
    const lines = Object.entries(places).map(([name, place]) => `  ${labels[name]?.padEnd(12)} ${place}`);
    console.log([`maia-broker is ready (role ${role})`, ...lines].join('\n'));
  } else {
    log.child({}, { level: 'info' }).info({ role, ...places }, 'maia-broker is ready');
  }

  const fault = await Promise.race([stopping, superseded]);
  if (fault) {
    // What is in flight cannot be recorded any more, and its complaints about that would only bury the cause.
    log.level = 'silent';
    await Promise.race([stop(), sleep(GIVE_UP_MS)]);
    throw fault;
  }
  log.info('finishing what is in flight');
  await stop();
}

export const serveCommand = new Command('serve')
  .description('run the broker; settings come from the environment and .env')
  .addOption(new Option('--role <role>', 'which part to run').choices(ROLES).default('all'))
  .action(serve);
