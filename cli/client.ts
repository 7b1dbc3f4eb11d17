// How the commands find a running broker, and turn its refusals into sentences.
import { existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { request } from 'undici';
import { adminTokenPath } from '../src/config/data-folder.js';
import { loadSettings } from '../src/config/load-settings.js';
import { bareToken, readSecretFile } from '../src/config/secret-text.js';
import { baseUrl } from '../src/config/setting-types.js';
import { type Environment, localUrl, type Settings } from '../src/config/settings.js';
import { codeOf, SetupError } from '../src/config/setup-error.js';
import { blamingSetting } from '../src/config/text-file.js';
import { FHIR_JSON } from '../src/fhir/backport.js';
import { type JsonObject, objectOf, objectsOf, plainObject, textOf, writeJson } from '../src/fhir/json.js';
import { USER_AGENT } from '../src/network/user-agent.js';
import { warnOnce } from './output.js';

const MAX_THROTTLED_TRIES = 10;

export interface ClientOptions {
  url?: string;
  token?: string;
}

/** The broker said no. The message is its own. */
export class Refused extends SetupError {
  constructor(
    message: string,
    readonly status: number,
  ) {
    super(message);
  }
}

interface Exchange {
  answer: JsonObject;
  location: string;
}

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

/** What the broker has to say about a write that it took. */
export function warningsOf(outcome: unknown): string[] {
  return objectsOf(objectOf(outcome).issue)
    .filter(({ severity }) => severity !== 'information')
    .flatMap(({ diagnostics }) => textOf(diagnostics) ?? []);
}

function usableToken(text: string, source: string): string {
  const token = bareToken(text);
  if (token === '') throw new SetupError(`${source} is empty; it must hold a token.`);
  if (/^[!-~]+$/.test(token) && !token.startsWith('{')) return token;
  throw new SetupError(
    `${source} must hold only the token, which has no spaces or letters beyond ASCII and is no JSON.`,
  );
}

function findToken(options: ClientOptions, environment: Environment, settings: Settings): string {
  const { BROKER_TOKEN, BROKER_TOKEN_FILE } = environment;
  if (options.token !== undefined) return usableToken(options.token, '--token');
  if (BROKER_TOKEN !== undefined) return usableToken(BROKER_TOKEN, 'BROKER_TOKEN');
  if (BROKER_TOKEN_FILE !== undefined) {
    return blamingSetting('BROKER_TOKEN_FILE', () =>
      usableToken(readSecretFile(BROKER_TOKEN_FILE, 'BROKER_TOKEN'), BROKER_TOKEN_FILE),
    );
  }
  if (settings.BROKER_ADMIN_TOKEN !== undefined) return settings.BROKER_ADMIN_TOKEN;
  const path = adminTokenPath(settings);
  if (existsSync(path)) return usableToken(readSecretFile(path, 'BROKER_ADMIN_TOKEN'), path);
  throw new SetupError(`There is no token: start the broker here first, or give one with --token or BROKER_TOKEN.`);
}

/** The commands' way to a running broker. */
export class Client {
  constructor(
    readonly url: string,
    private readonly token: string,
  ) {}

  /** Without options, it finds the broker that `serve` would start in this folder. */
  static from(options: ClientOptions): Client {
    const { environment, settings } = loadSettings(warnOnce, { isClient: true });
    const { BROKER_URL } = environment;
    const url = baseUrl(options.url ?? BROKER_URL ?? localUrl(settings.HOST, settings.PORT));
    if (url === undefined)
      throw new SetupError('--url or BROKER_URL must be an http or https URL without credentials or a query.');
    return new Client(url.replace(/\/fhir$/, ''), findToken(options, environment, settings));
  }

  async send(method: string, path: string, body?: object): Promise<JsonObject> {
    return (await this.exchange(method, path, body, {})).answer;
  }

  /** A POST whose answer has the warnings, in place of what was stored. */
  sendForOutcome(path: string, body?: object): Promise<Exchange> {
    return this.exchange('POST', path, body, { prefer: 'return=OperationOutcome' });
  }

  private async exchange(
    method: string,
    path: string,
    body: object | undefined,
    wishes: Record<string, string>,
    triesLeft = MAX_THROTTLED_TRIES,
  ): Promise<Exchange> {
    const headers = { ...USER_AGENT, ...wishes, authorization: `Bearer ${this.token}`, 'content-type': FHIR_JSON };
    const { status, text, location } = await request(this.url + path, {
      method,
      headers,
      body: body && writeJson(body),
    })
      .then(async (response) => ({
        status: response.statusCode,
        location: textOf(response.headers.location ?? response.headers['content-location']) ?? '',
        text: await response.body.text(),
      }))
      .catch((error: unknown) => {
        throw new SetupError(
          `Cannot reach the broker at ${this.url} (${codeOf(error)}); is it running? --url names another.`,
        );
      });
    if (status === 429 && triesLeft > 1)
      return sleep(1000).then(() => this.exchange(method, path, body, wishes, triesLeft - 1));

    const answer = text.startsWith('{') ? plainObject(text) : {};
    if (status >= 300)
      throw new Refused(`${outcomeText(answer) || `Is ${this.url} a maia-broker?`} (HTTP ${status})`, status);
    return { answer, location };
  }
}
