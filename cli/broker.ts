// The one place where the parts are put together.
import { hostname } from 'node:os';
import { Gate } from '../src/access/gate.js';
import { jwtCheck } from '../src/access/identity-provider.js';
import { createApp, urlReader } from '../src/api/app.js';
import { websocketUpgrades } from '../src/api/fhir/websocket-routes.js';
import { probeRoutes } from '../src/api/probe-routes.js';
import { rootRoute } from '../src/api/root-route.js';
import type { Route } from '../src/api/route.js';
import { apiRoutes } from '../src/api/routes.js';
import { HttpServer } from '../src/api/server.js';
import type { Services, Uses } from '../src/api/services.js';
import { clientCertificateExpiry } from '../src/config/certificates.js';
import { adminToken } from '../src/config/data-folder.js';
import { localUrl, type Settings } from '../src/config/settings.js';
import { SetupError } from '../src/config/setup-error.js';
import { TestSender } from '../src/delivery/test-sender.js';
import { TurnPool } from '../src/delivery/turn-pool.js';
import { waking } from '../src/delivery/wake.js';
import { type Channel, channelBySubscription } from '../src/delivery/channels/channel.js';
import { RestHook } from '../src/delivery/channels/rest-hook/rest-hook.js';
import { SocketHost } from '../src/delivery/channels/websocket/host.js';
import { WebsocketTests } from '../src/delivery/channels/websocket/test-channel.js';
import { rendererBySubscription } from '../src/delivery/render/by-subscription.js';
import { EventCache } from '../src/delivery/event-cache.js';
import { Watcher } from '../src/sources/watch/watcher.js';
import { Relay } from '../src/sources/relay/relay.js';
import { openLink } from '../src/sources/relay/link/open-link.js';
import { subscriptionChanges } from '../src/alerts/subscription-changes.js';
import { Intake } from '../src/alerts/intake.js';
import { Outbound } from '../src/network/outbound.js';
import { type Resolver, shielded, systemResolver } from '../src/network/resolver.js';
import { AuditTrail } from '../src/telemetry/audit.js';
import { Summaries } from '../src/operator/summaries.js';
import type { Logger } from '../src/telemetry/log.js';
import { Metrics } from '../src/telemetry/metrics.js';
import { MetricsPage } from '../src/operator/metrics-page.js';
import { Traffic } from '../src/telemetry/traffic.js';
import { lossReporter } from '../src/telemetry/xml-losses.js';
import { locateRedis } from '../src/redis/locate.js';
import { Store } from '../src/store/store.js';
import { policyOf } from '../src/subscriptions/policy.js';
import { Registry } from '../src/subscriptions/registry.js';
import { startDeliveryWorker } from '../workers/delivery.js';
import { erasingDelivered, rewritingAfterErasures } from '../workers/erasure.js';
import { retention } from '../workers/retention.js';
import { reconciling, sweeping } from '../workers/schedule.js';
import { keepingLink, notingListening, retryingRelayed, watching } from '../workers/sources.js';
import { startTask, type Task } from '../workers/task.js';
import { announcingTopics, backfilling, keepingFormat, warningOfExpiries } from '../workers/upkeep.js';
import { loadCatalog } from './catalog.js';

export const ROLES = ['all', 'api', 'worker'] as const;

export interface BrokerOptions {
  settings: Settings;
  role: (typeof ROLES)[number];
  log: Logger;
  resolver?: Resolver;
}

export interface Broker {
  /** Where this process listens. */
  url: string;
  publicUrl: string;
  adminToken: string;
  routes: Route[];
  metrics: Metrics;
  /** Resolves with the reason if this process must stop. */
  superseded: Promise<SetupError>;
  /** Finishes what is in flight. */
  stop: () => Promise<void>;
}

type Undo = () => Promise<unknown>;

/** Notifications carry absolute URLs, which must be the same from every process and reachable from outside. */
function requirePublicUrl({ settings, role }: BrokerOptions): void {
  const reason = role === 'all' ? `HOST is ${settings.HOST}` : `the role is ${role}`;
  if (settings.BROKER_PUBLIC_URL === undefined && (role !== 'all' || ['0.0.0.0', '::'].includes(settings.HOST))) {
    throw new SetupError(
      `BROKER_PUBLIC_URL is required, since ${reason}; set it to the URL under which EHRs reach the API.`,
    );
  }
}

/** Every role has both: an API process takes the turns of its websockets, and a worker passes those on. */
function prepareDelivery(
  services: Uses<'store' | 'renderer' | 'policy' | 'audit' | 'metrics' | 'traffic'>,
  restHook: Channel,
  log: Logger,
): { pool: TurnPool; sockets: SocketHost } {
  const { leases, connection } = services.store;
  const events = new EventCache(services.store.events);
  connection.onReconnect(() => events.clear());
  const sockets = new SocketHost({ ...services, log, startTurn: (key): void => void pool.visit(key) });
  const channel = channelBySubscription({ 'rest-hook': restHook, websocket: sockets });
  const pool = new TurnPool({ ...services, channel, leases, events }, log);
  return { pool, sockets };
}

async function stopSockets(sockets: SocketHost, pool: TurnPool): Promise<void> {
  await Promise.all([sockets.stop(), pool.stop()]);
  // A bind that was under way may have started one more turn.
  await pool.stop();
}

function tasksOfWorker(services: Services, pool: TurnPool, log: Logger): Task[] {
  const { store, catalog, settings, policy, outbound, certificateEndsAt, audit, relay, link } = services;
  const { BROKER_WATCH_URL: watched, BROKER_WATCH_TENANT: tenant, BROKER_WATCH_INTERVAL: interval } = settings;
  const watcher = watched && new Watcher(watched, settings, outbound, { ...services, tenant, log });
  return [
    sweeping(store, pool),
    reconciling(store, policy, log),
    warningOfExpiries(store, certificateEndsAt, log),
    keepingFormat(store, log),
    retention(store, catalog, settings),
    backfilling(store),
    erasingDelivered(store, audit),
    rewritingAfterErasures(store, audit, log),
    retryingRelayed(relay),
    ...(link ? [keepingLink(link)] : []),
    ...(watcher ? [watching(watcher, interval)] : []),
  ];
}

async function assemble(options: BrokerOptions, defer: (undo: Undo) => void): Promise<Omit<Broker, 'stop'>> {
  const { settings, role, log, resolver = systemResolver } = options;
  requirePublicUrl(options);
  const server = new HttpServer(settings.BROKER_REQUEST_TIMEOUT);
  const url = localUrl(settings.HOST, await server.listen(settings.HOST, settings.PORT));
  defer(() => server.close());

  const publicUrl = settings.BROKER_PUBLIC_URL ?? url;
  const style = { base: `${publicUrl}/fhir`, strict: settings.BROKER_MAIA_STRICT };
  const catalog = loadCatalog(settings, style.base, log);
  const outbound = new Outbound(settings, publicUrl, shielded(resolver));
  defer(() => outbound.close());

  const redis = await locateRedis(settings, log);
  defer(() => redis.stop());
  await redis.limitMemory();
  const store = await Store.open(redis.address, settings, (message) => log.warn(message));
  defer(() => store.close());

  const policy = policyOf(settings);
  const certificateEndsAt = clientCertificateExpiry(settings);
  const metrics = new Metrics(role === 'all' ? ['api', 'worker'] : [role], certificateEndsAt);
  const audit = new AuditTrail(store.auditLists, log);
  defer(() => audit.flush());
  const traffic = new Traffic(store.figures);
  const renderer = rendererBySubscription(style, lossReporter(metrics, log));
  const restHook = new RestHook(outbound);
  const { pool, sockets } = prepareDelivery({ store, renderer, policy, audit, metrics, traffic }, restHook, log);
  const wake = waking(store.wakeups, role === 'api' ? undefined : pool);
  const intake = new Intake({ store, catalog, audit, metrics, log }, wake);
  const registry = new Registry(store, catalog, outbound, settings, subscriptionChanges(store, catalog, intake));
  const summaries = new Summaries(store, catalog, policy);
  const metricsPage = new MetricsPage({ store, settings, summaries, metrics }, `${hostname()} ${url}`);
  defer(() => metricsPage.stop());
  const relay = new Relay({ settings, store, catalog, intake, audit, metrics, log }, outbound);
  const testChannel = channelBySubscription({ 'rest-hook': restHook, websocket: new WebsocketTests(store.inbox) });
  const services = {
    settings,
    publicUrl,
    style,
    renderer,
    testSender: new TestSender(renderer, testChannel),
    policy,
    certificateEndsAt,
    catalog,
    outbound,
    store,
    intake,
    relay,
    link: await openLink({ settings, publicUrl, catalog, store, outbound, relay, log }),
    registry,
    audit,
    metrics,
    traffic,
    summaries,
    metricsPage,
  };

  const announcing = startTask(await announcingTopics(store, catalog), store, log);
  defer(() => announcing.stop());
  const token = adminToken(settings);
  const gate = new Gate(settings, token, store, jwtCheck(settings, outbound, log));
  const routes = [
    rootRoute(publicUrl, role === 'worker'),
    ...probeRoutes(services),
    ...(role === 'worker' ? [] : apiRoutes(services)),
  ];
  const upgrades = websocketUpgrades(urlReader(routes, publicUrl), (...upgrade) => sockets.accept(...upgrade));
  server.serve(createApp({ routes, gate, metrics, log, publicUrl }), role === 'worker' ? undefined : upgrades);
  const tasks = role === 'api' ? [] : tasksOfWorker(services, pool, log);
  if (services.link && role !== 'worker') tasks.push(notingListening(services.link));
  const workers = tasks.map((task) => startTask(task, store, log));
  if (role !== 'api') workers.push(startDeliveryWorker(store, pool, log));
  defer(() => Promise.all([server.close(), stopSockets(sockets, pool), ...workers.map((worker) => worker.stop())]));

  return { url, publicUrl, adminToken: token, routes, metrics, superseded: store.superseded };
}

/** Starts a broker. If a part cannot start, those before it are stopped again. */
export async function startBroker(options: BrokerOptions): Promise<Broker> {
  const undoSteps: Undo[] = [];
  const stop = async (): Promise<void> => {
    for (const undo of undoSteps.splice(0).reverse()) await undo();
  };
  try {
    return { ...(await assemble(options, (undo) => undoSteps.push(undo))), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
