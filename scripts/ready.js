// Installs and builds whatever is missing or stale, so that every npm command works on a fresh clone.
// It runs before any dependency is there, which is why it is JavaScript and imports only Node.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const BUILD_INPUTS = [
  'cli',
  'console',
  'src',
  'workers',
  'bench',
  'scripts',
  'package-lock.json',
  'tsconfig.json',
  'tsconfig.build.json',
];

/** @type {(path: string) => string[]} */
const filesUnder = (path) => {
  if (!existsSync(path)) return [];
  return statSync(path).isDirectory() ? readdirSync(path).flatMap((name) => filesUnder(join(path, name))) : [path];
};

/** @type {(paths: string[]) => string} */
const fingerprint = (paths) =>
  paths
    .flatMap(filesUnder)
    .reduce((hash, file) => hash.update(file).update(readFileSync(file)), createHash('sha256'))
    .digest('hex');

/**
 * Runs the command unless the marker shows that it has already run on these inputs.
 * @type {(marker: string, inputs: string[], notice: string, command: string) => void}
 */
const refresh = (marker, inputs, notice, command) => {
  const current = fingerprint(inputs);
  if (existsSync(marker) && readFileSync(marker, 'utf8') === current) return;
  console.error(notice);
  // Standard output is left to the command that follows.
  const { status } = spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
  writeFileSync(marker, current);
};

// Windows can install and build, which is all that the client commands need. The rest needs Redis and a POSIX shell.
const runsNothing = process.argv.includes('--installed') || process.argv.includes('--build-only');
if (process.platform === 'win32' && !runsNothing) {
  console.error('The broker does not run on Windows itself: use WSL, or Docker Compose (see docs/deploying.md).');
  process.exit(1);
}

process.chdir(join(import.meta.dirname, '..'));
const INSTALL_MARKER = 'node_modules/.installed';
// npm runs this after its own install too, which need not be repeated.
if (process.argv.includes('--installed') && existsSync('node_modules/typescript'))
  writeFileSync(INSTALL_MARKER, fingerprint(['package-lock.json']));
refresh(
  INSTALL_MARKER,
  ['package-lock.json'],
  'Installing dependencies…',
  'npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error',
);
refresh('dist/.built', BUILD_INPUTS, 'Building…', 'node scripts/build.js');
