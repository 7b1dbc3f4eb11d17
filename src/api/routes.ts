// Puts all groups of routes into the one table that is served and described.
import { alertRoutes } from './admin/alert-routes.js';
import { auditRoute } from './admin/audit-route.js';
import { lossRoute } from './admin/loss-route.js';
import { operatorRoutes } from './admin/operator-routes.js';
import { waitingRoutes } from './admin/waiting-routes.js';
import { relayLinkRoutes } from './admin/relay-link-routes.js';
import { tokenRoutes } from './admin/token-routes.js';
import { consoleRoutes } from './console-routes.js';
import { bundleRoute } from './fhir/bundle-route.js';
import { deliveryRoutes } from './fhir/delivery-route.js';
import { diagnosisRoutes } from './fhir/diagnosis-routes.js';
import { eraseRoute } from './fhir/erase-route.js';
import { eventRoutes } from './fhir/event-routes.js';
import { everythingRoutes } from './fhir/everything-route.js';
import { metadataRoute } from './fhir/metadata-route.js';
import { protectionRoutes } from './fhir/protection-routes.js';
import { relayRoute } from './fhir/relay-route.js';
import { resourceRoutes } from './fhir/resource-routes.js';
import { searchRoutes } from './fhir/search-route.js';
import { statusRoutes } from './fhir/status-routes.js';
import { subscriptionRoutes } from './fhir/subscription-routes.js';
import { topicRoutes } from './fhir/topic-route.js';
import { validateRoutes } from './fhir/validate-routes.js';
import { websocketRoutes } from './fhir/websocket-routes.js';
import { openApiRoute } from './openapi-route.js';
import type { Route } from './route.js';
import type { Services } from './services.js';

/** The first path that fits serves a request, so a fixed segment stands before a `:parameter` in its place. */
export function apiRoutes(services: Services): Route[] {
  const fhir = [
    ...validateRoutes(services),
    relayRoute(services),
    ...searchRoutes(services),
    ...statusRoutes(services),
    ...websocketRoutes(services),
    ...eventRoutes(services),
    ...diagnosisRoutes(services),
    ...protectionRoutes(services),
    ...subscriptionRoutes(services),
    ...deliveryRoutes(services),
    ...everythingRoutes(services),
    eraseRoute(services),
    ...topicRoutes(services),
    ...resourceRoutes(services),
    bundleRoute(services),
  ];
  const admin = [
    ...operatorRoutes(services),
    ...alertRoutes(services),
    ...waitingRoutes(services),
    ...relayLinkRoutes(services),
    lossRoute(services),
    auditRoute(services),
    ...tokenRoutes(services),
  ];
  const described = [metadataRoute(services, fhir), ...fhir, ...admin];
  return [...described, openApiRoute(services.publicUrl, described), ...consoleRoutes(services.publicUrl)];
}
