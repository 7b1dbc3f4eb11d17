// The names and value sets of HL7's Subscriptions R5 Backport guide 1.1.0.
export const BACKPORT = 'http://hl7.org/fhir/uv/subscriptions-backport';

export function backport(structure: string): string {
  return `${BACKPORT}/StructureDefinition/${structure}`;
}

export const FHIR_JSON = 'application/fhir+json';
export const FHIR_XML = 'application/fhir+xml';

export const FORMATS = [FHIR_JSON, FHIR_XML] as const;
export type Format = (typeof FORMATS)[number];

export const CHANNEL_TYPES = ['rest-hook', 'websocket'] as const;
export type ChannelType = (typeof CHANNEL_TYPES)[number];

/** From least to most revealing. */
export const CONTENT_LEVELS = ['empty', 'id-only', 'full-resource'] as const;
export type ContentLevel = (typeof CONTENT_LEVELS)[number];

export const SUBSCRIPTION_STATUSES = ['requested', 'active', 'error', 'off'] as const;
export type SubscriptionStatus = (typeof SUBSCRIPTION_STATUSES)[number];

export const NOTIFICATION_TYPES = ['handshake', 'heartbeat', 'event-notification'] as const;
export type NotificationType = (typeof NOTIFICATION_TYPES)[number];

/** Judges the `fhirVersion` parameter of a media type, which may be absent. */
export function isR4(fhirVersion = '4.0'): boolean {
  return /^4\.0(\.[01])?$/.test(fhirVersion);
}
