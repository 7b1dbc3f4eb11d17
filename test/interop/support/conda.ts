// Installs programs from conda-forge with micromamba, each into a folder of its own that is kept between runs.
import { spawnSync } from 'node:child_process';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cacheFolder, runTool } from './java.js';

export const hasMicromamba = spawnSync('micromamba', ['--version']).status === 0;

/** Returns the folder with the package's programs. */
export async function installFromCondaForge(name, version) {
  const prefix = join(cacheFolder('conda'), `${name}-${version}`);
  const finished = join(prefix, 'installed');
  if (!existsSync(finished)) {
    rmSync(prefix, { recursive: true, force: true });
    const channel = ['--override-channels', '--channel', 'conda-forge'];
    await runTool('micromamba', ['create', '--yes', '--quiet', '--prefix', prefix, ...channel, `${name}==${version}`]);
    writeFileSync(finished, '');
  }
  return join(prefix, 'bin');
}
