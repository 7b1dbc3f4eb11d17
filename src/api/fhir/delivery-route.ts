// `$delivery`: tells the screen on which a clinician accepted an evaluation whether the EHRs have its alert.
import type { Parameters } from 'fhir/r4.js';
import { instant } from '../../fhir/instant.js';
import { notFound } from '../../fhir/outcome.js';
import { MAIA_TOPIC } from '../../maia/accept.js';
import type { Alert } from '../../operator/alert-schemas.js';
import { searchAlerts } from '../../operator/alerts/search.js';
import { getOrPost, type Route } from '../route.js';
import type { Uses } from '../services.js';
import { withWarnings } from '../warning-header.js';
import { refOf } from './changes.js';

function parametersOf({ state, deliveries }: Alert): Parameters {
  const delivered = deliveries.filter((delivery) => delivery.state === 'delivered');
  const latest = delivered.reduce((time, { deliveredAt = 0 }) => Math.max(time, deliveredAt), 0);
  return {
    resourceType: 'Parameters',
    parameter: [
      { name: 'state', valueCode: state },
      { name: 'matched', valueUnsignedInt: deliveries.length },
      { name: 'delivered', valueUnsignedInt: delivered.length },
      ...(latest > 0 ? [{ name: 'deliveredAt', valueInstant: instant(latest) }] : []),
    ],
  };
}

export function deliveryRoutes(services: Uses<'store' | 'catalog' | 'policy' | 'audit'>): Route[] {
  return getOrPost({
    path: '/fhir/RiskAssessment/:id/$delivery',
    allow: ['publisher'],
    summary: "What has become of an evaluation's latest alert",
    handle: async ({ principal, param }) => {
      const ref = refOf(services.catalog, 'RiskAssessment', param('id'));
      const { alerts, incomplete } = await searchAlerts(services, principal.tenant, {
        names: [{ kind: 'resource', value: ref }],
        topic: MAIA_TOPIC,
        count: 1,
      });
      const [latest] = alerts;
      if (!latest) {
        const why = incomplete ?? 'It has not been accepted, or its alert has passed its retention.';
        throw notFound(`No alert of ${ref} is on record. ${why}`);
      }
      services.audit.action(principal, 'delivery', ref);
      const doubts = new Set(latest.deliveries.flatMap(({ warning }) => warning ?? []));
      return withWarnings({ body: parametersOf(latest) }, [incomplete ?? [], ...doubts].flat());
    },
  });
}
