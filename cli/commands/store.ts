// The commands that work on the store itself, with the broker's own settings, rather than through the API.
import { statSync } from 'node:fs';
import { Command } from 'commander';
import { requireKeyForOutsideRedis, encryptionKeys } from '../../src/config/data-folder.js';
import { loadSettings } from '../../src/config/load-settings.js';
import type { Settings } from '../../src/config/settings.js';
import { backUp } from '../../src/backup/backup.js';
import { restore } from '../../src/backup/restore.js';
import type { Revived } from '../../src/backup/revived.js';
import { Connection } from '../../src/redis/connection.js';
import { inspectUsedStore, requireKeys } from '../../src/store/format.js';
import { locateRedis } from '../../src/redis/locate.js';
import { finishKeyRotation } from '../../src/store/encryption/reseal.js';
import { Cipher } from '../../src/store/encryption/cipher.js';
import { maskedEndpoint } from '../../src/subscriptions/view.js';
import { JSON_FLAG, type JsonOption, print, table, warnOnce } from '../output.js';

async function withStore<T>(work: (connection: Connection, settings: Settings) => Promise<T>): Promise<T> {
  const { settings } = loadSettings(warnOnce);
  const redis = await locateRedis(settings, { info: console.error, warn: console.error });
  let connection: Connection | undefined;
  try {
    connection = await Connection.open(redis.address, settings.BROKER_REDIS_MIN_REPLICAS);
    return await work(connection, settings);
  } finally {
    connection?.close();
    await redis.stop();
  }
}

function cipherFor(settings: Settings): Cipher {
  requireKeyForOutsideRedis(settings);
  return new Cipher(encryptionKeys(settings, false));
}

export const backupCommand = new Command('backup')
  .description('write a consistent copy of all state, still sealed; the broker may keep running')
  .argument('<file>', 'where to write it; one that is there is replaced once the new one is whole')
  .option(...JSON_FLAG)
  .action(async (file: string, options: JsonOption) => {
    await withStore((connection) => backUp(connection, file));
    const bytes = statSync(file).size;
    print(
      options,
      { file, bytes },
      `Wrote ${file} (${bytes} bytes). The sealing key is not in it; keep that safe too.`,
    );
  });

function reportRestore(options: JsonOption & { paused?: boolean }, file: string, revived: Revived): void {
  const subscriptions = revived.subscriptions.map((each) => ({ ...each, endpoint: maskedEndpoint(each.endpoint) }));
  const tokens = revived.tokens.map(({ tenant, id, name, role }) => ({ tenant, id, name, role }));
  const section = (sentence: string, heading: string[], rows: string[][]): string[] =>
    rows.length === 0 ? [] : ['', sentence, ...table(heading, rows)];
  print(options, { file, subscriptions, tokens }, [
    options.paused
      ? `Restored ${file}. Nothing is sent to a subscription until you resume it (maia-broker subscriptions resume ID --tenant TENANT).`
      : `Restored ${file}. Delivery resumes when the broker starts.`,
    ...section(
      options.paused
        ? 'These subscriptions are back. Delete any that had been deleted since the backup, and resume the others:'
        : 'These subscriptions are back. If one had been deleted since the backup, restore into a new store with --paused instead:',
      ['TENANT', 'ID', 'OWNER', 'STATUS', 'ENDPOINT'],
      subscriptions.map(({ tenant, id, owner, status, paused, endpoint }) => [
        tenant,
        id,
        owner,
        paused ? `${status}, paused` : status,
        endpoint,
      ]),
    ),
    ...section(
      'These tokens are valid again. Revoke any that had been revoked since the backup:',
      ['TENANT', 'ID', 'NAME', 'ROLE'],
      tokens.map(({ tenant, id, name, role }) => [tenant, id, name, role]),
    ),
  ]);
}

export const restoreCommand = new Command('restore')
  .description('load a backup into an empty store, before any broker is started on it, and list what it revives')
  .argument('<file>', 'the backup')
  .option('--paused', 'pause every subscription, so that nothing is sent until it is resumed or deleted')
  .option(...JSON_FLAG)
  .action(async (file: string, options: JsonOption & { paused?: boolean }) => {
    const revived = await withStore(async (connection, settings) => {
      await connection.supervise(warnOnce);
      return restore(connection, cipherFor(settings), file, options.paused ?? false);
    });
    reportRestore(options, file, revived);
  });

export const resealCommand = new Command('reseal')
  .description('finish a key rotation, after the restart: seal everything with the first key of BROKER_SECRET_KEY')
  .option(...JSON_FLAG)
  .action(async (options: JsonOption) => {
    const resealed = await withStore(async (connection, settings) => {
      const keyIds = await inspectUsedStore(connection);
      const cipher = cipherFor(settings);
      requireKeys(cipher, keyIds, 'The stored data');
      return finishKeyRotation(connection, cipher);
    });
    print(
      options,
      { resealed },
      `Resealed ${resealed} values. Only the first key is needed now, except for older backups.`,
    );
  });
