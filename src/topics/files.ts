// The two files of a topic: a standard SubscriptionTopic, and rules.json for what that resource cannot say.
import { z } from 'zod';
import { CHANNEL_TYPES, CONTENT_LEVELS, FORMATS } from '../fhir/backport.js';

/** A type's name, or the URL of a type or a profile. */
const resourceType = z.string();
const codes = z.array(z.string()).catch([]);
const testResult = z.enum(['test-passes', 'test-fails']).optional();

export const INTERACTIONS = ['create', 'update', 'delete'] as const;

export const topicFile = z.object({
  resourceType: z.literal('SubscriptionTopic', 'this is no SubscriptionTopic, nor a Basic with that code'),
  url: z.string().min(1),
  version: z.string().optional(),
  title: z.string().optional(),
  contained: z.array(z.looseObject({})).default([]),
  resourceTrigger: z
    .array(
      z.object({
        resource: resourceType,
        supportedInteraction: z.array(z.enum(INTERACTIONS)).default([...INTERACTIONS]),
        fhirPathCriteria: z.string().optional(),
        queryCriteria: z
          .object({
            previous: z.string().optional(),
            current: z.string().optional(),
            resultForCreate: testResult,
            resultForDelete: testResult,
            requireBoth: z.boolean().default(false),
          })
          .optional(),
      }),
    )
    .default([]),
  // No write is held against it, so a fault in it must not stop a topic that has a resourceTrigger too.
  eventTrigger: z.array(z.looseObject({ resource: resourceType })).catch([]),
  canFilterBy: z
    .array(
      z.object({
        description: z.unknown().optional(),
        resource: resourceType.default('*'),
        filterParameter: z.string(),
        filterDefinition: z.string().optional(),
        modifier: codes,
        comparator: codes,
      }),
    )
    .default([]),
  notificationShape: z
    .array(
      z.object({
        resource: resourceType,
        include: z.array(z.string()).default([]),
        revInclude: z.array(z.string()).default([]),
      }),
    )
    .default([]),
});
export type TopicFile = z.output<typeof topicFile>;

const checkGroup = z.strictObject({
  resource: z.string(),
  when: z.union([z.string().transform((only) => [only]), z.array(z.string())]).default([]),
  checks: z.array(
    z.strictObject({
      element: z.string(),
      test: z.string(),
      severity: z.enum(['error', 'warning']),
      message: z.string(),
    }),
  ),
});

export const rulesFile = z.strictObject({
  subscriptionProfile: z.string().optional(),
  channelTypes: z
    .array(z.enum(CHANNEL_TYPES))
    .min(1)
    .default([...CHANNEL_TYPES]),
  payloadTypes: z
    .array(z.enum(FORMATS))
    .min(1)
    .default([...FORMATS]),
  payloadContent: z
    .array(z.enum(CONTENT_LEVELS))
    .min(1)
    .default([...CONTENT_LEVELS]),
  expectsSubscriber: z.boolean().default(false),
  routine: z.boolean().default(false),
  filtersSelectTypes: z.boolean().default(false),
  namesAbsentContext: z.boolean().default(false),
  onlyHeader: z.string().optional(),
  profileTypes: z.record(z.string(), z.string()).default({}),
  identifierOnlyFilters: z.array(z.string()).default([]),
  requiredIncludes: z.array(z.string()).default([]),
  permanentTypes: z.array(z.string()).default([]),
  stub: z.record(z.string(), z.record(z.string(), z.string())).default({}),
  judgeable: z.record(z.string(), z.string()).default({}),
  profiles: z.array(checkGroup).default([]),
  nearMisses: z.array(checkGroup).default([]),
  withdrawals: z
    .array(z.strictObject({ resource: z.string(), stands: z.string(), element: z.string(), message: z.string() }))
    .default([]),
});
export type RulesFile = z.output<typeof rulesFile>;
