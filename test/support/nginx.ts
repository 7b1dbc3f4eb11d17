import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { freePort } from '../../bench/support/free-port.js';
import { tempFile, tempFolder } from './broker.js';

const NOBODY = 65534;

const configuration = (server) => `
  daemon off;
  master_process off;
  pid nginx.pid;
  events {}
  http {
    ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`).join(' ')}
    log_format status '$status';
    access_log access.log status;
    ${server}
  }`;

const switchableServer = (folder, port, receiverPort) => `
  server {
    listen 127.0.0.1:${port} ssl;
    ssl_protocols TLSv1.2 TLSv1.3;
    ssl_certificate server.pem;
    ssl_certificate_key server.key;
    ssl_client_certificate ca.pem;
    ssl_verify_client on;
    location / {
      if (-f ${folder}/refuse) { return 400; }
      set $drop $connection_requests;
      if (!-f ${folder}/drop) { set $drop 1; }
      if ($drop != 1) { return 444; }
      proxy_set_header X-Client $ssl_client_s_dn;
      proxy_pass http://127.0.0.1:${receiverPort};
    }
  }`;

/** Runs one `server` block until the test ends, in a folder with these files, and never as root. */
export async function runNginx(server, files, folder = tempFolder()) {
  for (const [name, content] of Object.entries(files)) tempFile(name, content, folder);
  const path = tempFile('nginx.conf', configuration(server), folder);
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  if (user) for (const name of ['.', ...readdirSync(folder)]) chownSync(join(folder, name), NOBODY, NOBODY);

  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const options = { ...user, env, cwd: folder, stdio: ['ignore', 'ignore', 'inherit'] };
  const child = spawn('nginx', ['-p', folder, '-c', path, '-e', 'error.log'], options);
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  // nginx writes this file once it listens.
  await expect.poll(() => existsSync(join(folder, 'nginx.pid'))).toBe(true);
}

/**
 * nginx in front of a receiver, wanting a client certificate. While the switch `refuse` is on it answers 400 to
 * everything; while `drop` is on it closes each reused connection without an answer, which it logs as 444.
 */
export async function startNginx(receiver, { ca, server }) {
  const [folder, port] = [tempFolder(), await freePort()];
  const files = { 'ca.pem': ca.cert, 'server.pem': server.cert, 'server.key': server.key };
  await runNginx(switchableServer(folder, port, receiver.port), files, folder);
  return {
    url: `https://127.0.0.1:${port}/hook`,
    answered: (status) =>
      readFileSync(join(folder, 'access.log'), 'utf8')
        .split('\n')
        .filter((line) => line === String(status)).length,
    switchOn: (name) => tempFile(name, '', folder),
    switchOff: (name) => rmSync(join(folder, name)),
  };
}
