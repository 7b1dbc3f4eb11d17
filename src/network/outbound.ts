// Chooses the way to a URL: direct or by proxy, and guarded unless the operator named it.
import type { LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Dispatcher } from 'undici';
import { outboundTls } from '../config/certificates.js';
import { type HostList, listsHost, LOOPBACK, parseAddress } from '../config/host-list.js';
import type { Settings } from '../config/settings.js';
import { directRoute, proxyRoute, type Route } from './dispatchers.js';
import { type EndpointPolicy, NOT_PUBLIC, objectionTo, permitsAddress } from './guard.js';
import type { Resolver } from './resolver.js';

/** The longest attempt that a subscription may ask for; the attempt's own timer normally ends it earlier. */
const CONNECT_MS = 60_000;

/** A name that does not resolve in this time is left to the check at connect time. */
const VETTING_MS = 2000;

export interface Destination {
  dispatcher: Dispatcher;
  origin: string;
  path: string;
}

export class AddressRefused extends Error {}
export class NameNotResolved extends Error {}

/** Every connection that the broker makes over HTTP: with the hospital's certificates and proxy, and guarded. */
export class Outbound {
  private readonly policy: EndpointPolicy;
  private readonly guarded: Route;
  private readonly unguarded: Route;
  private readonly proxy: Route | undefined;
  private readonly bypass: HostList;
  /** What a URL itself shows does not change; its addresses are checked at every connect. */
  private readonly directDestinations = new LRUCache<string, Destination>({ max: 10_000 });

  constructor(
    settings: Settings,
    publicUrl: string,
    private readonly resolve: Resolver,
  ) {
    const isLocal = listsHost(LOOPBACK, new URL(publicUrl).hostname);
    const allowed = settings.BROKER_ALLOW_ENDPOINTS ?? (isLocal ? LOOPBACK : { names: [], ranges: [] });
    this.policy = { allowed, allowHttp: settings.BROKER_ALLOW_HTTP };
    const secureContext = outboundTls(settings);
    this.guarded = directRoute({ secureContext, timeout: CONNECT_MS, lookup: this.lookUp });
    this.unguarded = directRoute({ secureContext });
    this.proxy =
      settings.BROKER_PROXY_URL && proxyRoute(settings.BROKER_PROXY_URL, { secureContext, timeout: CONNECT_MS });
    this.bypass = settings.BROKER_PROXY_BYPASS;
  }

  /** For servers that the operator has named, which need no guard. */
  toTrusted(url: URL): Dispatcher {
    return (this.proxyFor(url) ?? this.unguarded).dispatcher;
  }

  /** For a subscriber's endpoint. Throws `AddressRefused`, now or when the address is known. */
  async toEndpoint(endpoint: string): Promise<Destination> {
    return this.directDestinations.get(endpoint) ?? this.findDestination(new URL(endpoint));
  }

  /** What is wrong with an endpoint, including where its name leads today. */
  async vet(url: URL): Promise<string | undefined> {
    const objection = objectionTo(this.policy, url);
    if (url.hostname === '' || parseAddress(url.hostname)) return objection;
    const refused = await Promise.race([
      this.permittedAddresses(url.hostname),
      sleep(VETTING_MS, [], { ref: false }),
    ]).then(
      () => false,
      (error: unknown) => error instanceof AddressRefused,
    );
    return refused ? [NOT_PUBLIC, objection ?? []].flat().join(' ') : objection;
  }

  async close(): Promise<void> {
    await Promise.all([this.guarded.close(), this.unguarded.close(), this.proxy?.close()]);
  }

  private async findDestination(url: URL): Promise<Destination> {
    const proxy = this.proxyFor(url);
    // The proxy resolves the name itself, so what the name means here is all that can be checked.
    const objection = proxy ? await this.vet(url) : objectionTo(this.policy, url);
    if (objection !== undefined) throw new AddressRefused(objection);
    const { dispatcher } = proxy ?? this.guarded;
    const destination = { dispatcher, origin: url.origin, path: url.pathname + url.search };
    if (!proxy) this.directDestinations.set(url.href, destination);
    return destination;
  }

  private proxyFor(url: URL): Route | undefined {
    return listsHost(this.bypass, url.hostname) ? undefined : this.proxy;
  }

  private async permittedAddresses(host: string): Promise<[LookupAddress, ...LookupAddress[]]> {
    const found = await this.resolve(host).catch(() => []);
    if (found.length === 0) throw new NameNotResolved();
    const [first, ...others] = found.filter(({ address }) => permitsAddress(this.policy, host, address));
    if (!first) throw new AddressRefused(NOT_PUBLIC);
    return [first, ...others];
  }

  /** The socket connects to the very addresses that were checked, so a name cannot change in between. */
  private readonly lookUp: LookupFunction = (host, { all }, done) => {
    this.permittedAddresses(host).then(
      (addresses) => (all ? done(null, addresses) : done(null, addresses[0].address, addresses[0].family)),
      (error: unknown) => done(error instanceof Error ? error : new NameNotResolved(), ''),
    );
  };
}
