// A reader's bash in a clone: what one block defines, the next one has.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { dirname } from 'node:path';
import { onTestFinished } from 'vitest';
import { tempFile, tempFolder } from '../support/broker.js';
import { BUNDLED_COMMAND } from '../support/bundled-command.js';

// The build is done already, so npm and npx would only cost time.
const SHORTCUTS = `
npx() { [ "$1" = maia-broker ] && "$@"; }
npm() { [ "$*" = start ] && maia-broker serve; }`;

const script = (command, memory, { remembers }) => `
exec 2>&1
_inherited=" $(compgen -v | xargs) BASH_REMATCH PIPESTATUS _inherited _name "
source '${memory}'
set -euo pipefail
${command}
${remembers ? '' : 'exit'}
{
  declare -f
  for _name in $(compgen -v); do [[ $_inherited == *" $_name "* ]] || declare -p "$_name"; done
} > '${memory}'`;

export function openTerminal(cwd) {
  const tools = tempFolder();
  const memory = tempFile('memory', SHORTCUTS, tools);
  chmodSync(tempFile('maia-broker', `#!/bin/sh\nexec node '${BUNDLED_COMMAND}' "$@"\n`, tools), 0o755);
  const env = { PATH: `${tools}:${dirname(process.execPath)}:${process.env.PATH}`, HOME: process.env.HOME };

  /** Starts a block in a process group of its own, which ends with the test. */
  return function start(command, { remembers }) {
    const options = { cwd, env, detached: true, stdio: ['ignore', 'pipe', 'inherit'] };
    const bash = spawn('bash', ['-c', script(command, memory, { remembers })], options);
    const job = { output: '', code: undefined };
    bash.stdout.setEncoding('utf8').on('data', (text) => (job.output += text));
    job.ended = once(bash, 'close').then(([code, signal]) => (job.code = code ?? signal));
    onTestFinished(async () => {
      if (job.code === undefined) process.kill(-bash.pid, 'SIGTERM');
      await job.ended;
    });
    return job;
  };
}
