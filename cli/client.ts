// How the commands find a running broker, and turn its refusals into sentences.
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { request } from 'undici';
import { adminTokenPath } from '../src/config/data-folder.js';
import { baseUrl } from '../src/config/setting-types.js';
import { localUrl, parseSettings, readEnvironment, readSettingFile } from '../src/config/settings.js';
import { codeOf, SetupError } from '../src/config/setup-error.js';
import { readTextFile } from '../src/config/text-file.js';
import { FHIR_JSON } from '../src/fhir/backport.js';
import { type JsonObject, objectOf, objectsOf, plainObject, textOf, writeJson } from '../src/fhir/json.js';
import { USER_AGENT } from '../src/network/user-agent.js';

const MAX_THROTTLED_TRIES = 10;

export interface ClientOptions {
  url?: string;
  token?: string;
}

/** The broker said no. The message is its own. */
export class Refused extends SetupError {}

export function withClientOptions(command: Command): Command {
  return command
    .option('--url <url>', "the broker's root URL (default: BROKER_URL, else this folder's broker)")
    .option('--token <token>', "a token (default: BROKER_TOKEN, else the admin token of this folder's broker)");
}

export function outcomeText(outcome: unknown): string {
  return objectsOf(objectOf(outcome).issue)
    .flatMap(({ diagnostics }) => textOf(diagnostics) ?? [])
    .join(' ');
}

/** The commands' way to a running broker. */
export class Client {
  constructor(
    readonly url: string,
    private readonly token: string,
  ) {}

  /** Without options, it finds the broker that `serve` would start in this folder. */
  static from(options: ClientOptions): Client {
    const environment = readEnvironment();
    const settings = parseSettings(environment);
    const { BROKER_URL, BROKER_TOKEN, BROKER_TOKEN_FILE } = environment;
    const url = baseUrl(options.url ?? BROKER_URL ?? localUrl(settings.HOST, settings.PORT));
    if (url === undefined)
      throw new SetupError('--url or BROKER_URL must be an http or https URL without credentials or a query.');

    const path = adminTokenPath(settings);
    const token =
      options.token ??
      BROKER_TOKEN ??
      (BROKER_TOKEN_FILE === undefined
        ? settings.BROKER_ADMIN_TOKEN
        : readSettingFile('BROKER_TOKEN_FILE', BROKER_TOKEN_FILE)) ??
      (existsSync(path) ? readTextFile(path).trim() : undefined);
    if (token === undefined)
      throw new SetupError(`There is no token: start the broker here first, or give one with --token or BROKER_TOKEN.`);
    return new Client(url.replace(/\/fhir$/, ''), token);
  }

  async send(method: string, path: string, body?: object, triesLeft = MAX_THROTTLED_TRIES): Promise<JsonObject> {
    const headers = { ...USER_AGENT, authorization: `Bearer ${this.token}`, 'content-type': FHIR_JSON };
    const { status, text } = await request(this.url + path, { method, headers, body: body && writeJson(body) })
      .then(async (response) => ({ status: response.statusCode, text: await response.body.text() }))
      .catch((error: unknown) => {
        throw new SetupError(
          `Cannot reach the broker at ${this.url} (${codeOf(error)}); is it running? --url names another.`,
        );
      });
    if (status === 429 && triesLeft > 1) return sleep(1000).then(() => this.send(method, path, body, triesLeft - 1));

    const answer = text.startsWith('{') ? plainObject(text) : {};
    if (status >= 300) throw new Refused(`${outcomeText(answer) || `Is ${this.url} a maia-broker?`} (HTTP ${status})`);
    return answer;
  }
}
