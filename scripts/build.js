// Builds dist/: the compiled broker, its Lua scripts, R4's search parameters and elements, and the console.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, rmSync, writeFileSync } from 'node:fs';
import { buildSync } from 'esbuild';
import { elementTable } from './elements.js';
import { searchParametersByType } from './search-parameters.js';

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json'], { stdio: 'inherit' });
chmodSync('dist/cli/main.js', 0o755);
for (const folder of ['src/redis', 'src/store', 'src/backup'])
  cpSync(folder, `dist/${folder}`, { recursive: true, filter: (path) => !path.endsWith('.ts') });
writeFileSync('dist/search-parameters.json', JSON.stringify(searchParametersByType()));
writeFileSync('dist/elements.json', JSON.stringify(elementTable()));
buildSync({
  entryPoints: ['app.tsx', 'index.html', 'icon.svg'].map((name) => `console/${name}`),
  loader: { '.html': 'copy', '.svg': 'copy' },
  outdir: 'dist/console',
  bundle: true,
  minify: true,
  format: 'esm',
});
