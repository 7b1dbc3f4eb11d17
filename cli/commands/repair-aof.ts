// `maia-broker repair-aof`: mends an outside Redis's files before it starts, as the broker does for its own.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { repairAppendOnlyFile, type RepairOptions } from '../../src/redis/aof/repair.js';
import { JSON_FLAG, type JsonOption, print, printable } from '../output.js';

async function repairAof(dir: string, options: JsonOption & RepairOptions): Promise<void> {
  // Whoever names the broker's data folder means its Redis.
  const target = existsSync(join(dir, 'redis', 'redis.log')) ? join(dir, 'redis') : dir;
  const repairs: string[] = [];
  const warn = (sentence: string): void => {
    repairs.push(sentence);
    if (!options.json) console.error(printable(`Warning: ${sentence}`));
  };
  const files = await repairAppendOnlyFile(target, warn, options);
  const outcome = repairs.length === 0 ? 'is whole; nothing was changed' : 'is repaired, and Redis can start';
  print(
    options,
    { files, repairs },
    files.length === 0
      ? `${target} holds no append-only file, which is right only before Redis's first start.`
      : `The append-only file in ${target} ${outcome}.`,
  );
}

export const repairAofCommand = new Command('repair-aof')
  .description(
    "mend a stopped Redis's append-only file after a power cut; run it before every start of an outside Redis",
  )
  .argument('<dir>', "Redis's `dir`; or its append-only folder or file, if that has an unusual name")
  .option('--accept-loss', 'where the file is damaged in the middle, give up all writes from there on')
  .option(...JSON_FLAG)
  .action(repairAof);
