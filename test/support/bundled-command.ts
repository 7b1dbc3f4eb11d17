// The built `maia-broker` as one file, which starts in half the time. The tests run dozens of short commands with it;
// `spawnBroker`, `listen` and the packed tarball run dist/ itself.
import { readFileSync, renameSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { MAIN } from '../../bench/support/processes.js';
import { packagePath } from '../../src/config/package.js';

export const BUNDLED_COMMAND = packagePath('node_modules', '.cache', 'maia-broker.mjs');

/** Modules find their Lua scripts and the package's files by their own URL. */
const keepModuleUrls = {
  name: 'keep-module-urls',
  setup: (bundler) =>
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
      if (!path.startsWith(packagePath('dist'))) return undefined;
      return {
        contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', JSON.stringify(pathToFileURL(path))),
      };
    }),
};

export async function bundleCommand() {
  // Another run may be using the bundle, so it is replaced in one step.
  const draft = `${BUNDLED_COMMAND}.${process.pid}`;
  await build({
    entryPoints: [MAIN],
    outfile: draft,
    bundle: true,
    platform: 'node',
    format: 'esm',
    minifyWhitespace: true,
    banner: { js: "const require = process.getBuiltinModule('module').createRequire(import.meta.url);" },
    plugins: [keepModuleUrls],
  });
  renameSync(draft, BUNDLED_COMMAND);
}
