// Builds dist/: the compiled broker, its Lua scripts and R4's search parameters.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, rmSync, writeFileSync } from 'node:fs';
import { searchParametersByType } from './search-parameters.js';

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.build.json'], { stdio: 'inherit' });
chmodSync('dist/cli/main.js', 0o755);
cpSync('src/store/scripts', 'dist/src/store/scripts', { recursive: true });
writeFileSync('dist/search-parameters.json', JSON.stringify(searchParametersByType()));
