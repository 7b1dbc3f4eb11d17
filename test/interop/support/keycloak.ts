// Fetches Keycloak from Maven Central, runs it on loopback with an empty database, and sets realms up through its admin API.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../../../bench/support/free-port.js';
import { cacheFolder, mavenDependency, QUICK_START, runTool } from './java.js';

const VERSION = '26.7.3';

/** `kc.sh` stays the JVM's parent, so the whole process group is killed when standard input ends, also by a crash of the test. */
const UNTIL_INPUT_ENDS = '{ "$@" < /dev/null; kill -KILL 0; } & read -r _; kill -KILL 0';

/** The unpacked server is kept, since its first start builds it. */
async function install() {
  const cache = cacheFolder('keycloak');
  const home = join(cache, `keycloak-${VERSION}`);
  if (existsSync(home)) return home;
  const unpacking = join(cache, 'unpacking');
  rmSync(unpacking, { recursive: true, force: true });
  mkdirSync(unpacking);
  const artifact = `org.keycloak:keycloak-quarkus-dist:${VERSION}:tar.gz`;
  await mavenDependency('copy', [`-Dartifact=${artifact}`, '-DoutputDirectory=.'], unpacking);
  await runTool('tar', ['-xzf', `keycloak-quarkus-dist-${VERSION}.tar.gz`], { cwd: unpacking });
  renameSync(join(unpacking, `keycloak-${VERSION}`), home);
  rmSync(unpacking, { recursive: true });
  return home;
}

async function launch(home, port, password) {
  const data = join(home, 'data');
  const removeData = () => rmSync(data, { recursive: true, force: true, maxRetries: 5 });
  removeData();
  mkdirSync(join(data, 'tmp'), { recursive: true });
  const options = ['--http-host=127.0.0.1', `--http-port=${port}`, '--http-management-host=127.0.0.1', '--cache=local'];
  const child = spawn('sh', ['-c', UNTIL_INPUT_ENDS, 'sh', 'bin/kc.sh', 'start-dev', ...options], {
    cwd: home,
    detached: true,
    env: {
      PATH: process.env.PATH,
      JAVA_HOME: process.env.JAVA_HOME,
      JAVA_OPTS: [...QUICK_START, '-Xmx512m', '-XX:-UsePerfData', `"-Djava.io.tmpdir=${join(data, 'tmp')}"`].join(' '),
      // The build step would otherwise connect to the system's D-Bus.
      DBUS_SYSTEM_BUS_ADDRESS: `unix:path=${join(data, 'no-bus')}`,
      KC_BOOTSTRAP_ADMIN_USERNAME: 'admin',
      KC_BOOTSTRAP_ADMIN_PASSWORD: password,
    },
  });
  const ended = once(child, 'close').then(removeData);
  let output = '';
  await new Promise((resolve, reject) => {
    const collect = (chunk) => (output += chunk).includes('Listening on') && resolve();
    child.stdout.on('data', collect);
    child.stderr.on('data', collect);
    ended.then(() => reject(new Error(`Keycloak ended before it was ready:\n${output}`)), reject);
  });
  return () => {
    child.stdin.destroy();
    return ended;
  };
}

export async function startKeycloak() {
  const [home, password] = [await install(), randomUUID()];
  const port = await freePort();
  const stop = await launch(home, port, password);
  const url = `http://127.0.0.1:${port}`;
  const tokenUrlOf = (realm) => `${url}/realms/${realm}/protocol/openid-connect/token`;

  async function grant(realm, form, headers) {
    const response = await fetch(tokenUrlOf(realm), { method: 'POST', headers, body: new URLSearchParams(form) });
    if (!response.ok) throw new Error(`Keycloak refused a login: ${response.status} ${await response.text()}`);
    return response.json();
  }

  let session;
  /** Returns the answer's JSON, or the id of what was created. The admin's token lives for a minute. */
  async function admin(method, path, body) {
    if (!session || session.renewAt < Date.now()) {
      const login = { grant_type: 'password', client_id: 'admin-cli', username: 'admin', password };
      session = { renewAt: Date.now() + 30_000, token: (await grant('master', login)).access_token };
    }
    const response = await fetch(`${url}/admin/realms${path}`, {
      method,
      headers: { authorization: `Bearer ${session.token}`, 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path}: ${response.status} ${text}`);
    return text ? JSON.parse(text) : response.headers.get('location')?.split('/').at(-1);
  }

  async function createRealm(name, attributes = {}) {
    await admin('POST', '', { realm: name, enabled: true, attributes });
    return {
      issuer: `${attributes.frontendUrl ?? url}/realms/${name}`,
      tokenUrl: tokenUrlOf(name),
      keysUrl: `${url}/realms/${name}/protocol/openid-connect/certs`,
      admin: (method, path, body) => admin(method, `/${name}${path}`, body),
      grant: (form, headers) => grant(name, form, headers),
    };
  }

  return { createRealm, stop };
}
