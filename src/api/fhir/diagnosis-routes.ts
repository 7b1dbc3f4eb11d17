// `$test` and `$attempts`: how a subscriber finds out for itself whether its endpoint works, and why not.
import type { Parameters, ParametersParameter } from 'fhir/r4.js';
import { WEB_PAGE } from '../../delivery/channels/channel.js';
import type { TestResult } from '../../delivery/test-sender.js';
import { instant } from '../../fhir/instant.js';
import { conflict } from '../../fhir/outcome.js';
import { type AttemptEntry, attemptSchema } from '../../operator/schemas.js';
import { servedCriteria } from '../../subscriptions/subscription-index.js';
import { subscriptionTarget } from '../../telemetry/audit.js';
import { getOrPost, type Route } from '../route.js';
import type { Uses } from '../services.js';
import { subscriptionIn } from './subscription-routes.js';
import { testResources } from './test-resources.js';

type Outcome = Pick<AttemptEntry, 'outcome' | 'reason' | 'cause' | 'status' | 'durationMs'>;

const WEB_PAGE_WARNING = `The endpoint answered with ${WEB_PAGE}: something may be answering in its place.`;

function withValues(parameters: ParametersParameter[]): ParametersParameter[] {
  return parameters.filter(({ name, ...values }) =>
    Object.values<unknown>(values).some((value) => value !== undefined),
  );
}

function outcomeParts({ outcome, reason, cause, status, durationMs }: Outcome): ParametersParameter[] {
  return [
    { name: 'outcome', valueCode: outcome },
    { name: 'reason', valueCode: reason },
    { name: 'cause', valueString: cause },
    { name: 'httpStatus', valueInteger: status },
    { name: 'durationMs', valueInteger: durationMs },
  ];
}

function outcomeOf({ verdict, durationMs }: TestResult): Outcome {
  const common = { status: verdict.code, durationMs };
  if (verdict.kind === 'taken') return { outcome: 'success', ...common };
  return { outcome: 'failure', reason: verdict.cause.reason, cause: verdict.cause.text, ...common };
}

function testParameters(result: TestResult): Parameters {
  const { verdict, messageId } = result;
  const isWebPage = verdict.kind === 'taken' && verdict.answerKind === WEB_PAGE;
  const parameter = withValues([
    ...outcomeParts(outcomeOf(result)),
    { name: 'webhookId', valueString: messageId },
    { name: 'warning', valueString: isWebPage ? WEB_PAGE_WARNING : undefined },
  ]);
  return { resourceType: 'Parameters', parameter };
}

function attemptParameter(attempt: AttemptEntry): ParametersParameter {
  const part = withValues([
    { name: 'time', valueInstant: instant(attempt.at) },
    { name: 'type', valueCode: attempt.type },
    { name: 'eventNumber', valueString: attempt.eventNumber?.toString() },
    ...outcomeParts(attempt),
    { name: 'deadLetter', valueBoolean: attempt.deadLetter },
  ]);
  return { name: 'attempt', part };
}

export function diagnosisRoutes(services: Uses<'store' | 'catalog' | 'audit' | 'testSender'>): Route[] {
  const { store, catalog, audit, testSender } = services;
  return [
    {
      method: 'POST',
      path: '/fhir/Subscription/:id/$test',
      allow: ['subscriber'],
      summary: 'Send one invented event to the endpoint now, and tell the outcome',
      handle: async (call) => {
        const subscription = await subscriptionIn(services, call, 'manage');
        const topic = catalog.find(subscription.definition.topic);
        if (!topic) throw conflict("The subscription's topic is no longer served, so no event of it can be invented.");
        const wantedTypes = [...(servedCriteria(catalog, subscription)?.keys() ?? [])];
        const result = await testSender.send(subscription, testResources(topic, wantedTypes));
        const { outcome, cause } = outcomeOf(result);
        audit.action(call.principal, 'test', subscriptionTarget(subscription), cause ?? outcome);
        return { body: testParameters(result) };
      },
    },
    ...getOrPost({
      path: '/fhir/Subscription/:id/$attempts',
      allow: ['subscriber', 'operator'],
      summary: 'The latest attempts at the endpoint, newest first',
      handle: async (call) => {
        const subscription = await subscriptionIn(services, call, 'oversee');
        audit.action(call.principal, 'read-attempts', subscriptionTarget(subscription));
        await audit.flush();
        const attempts = await store.auditLists.attempts(subscription.tenant, subscription.id);
        const parameter = attempts.map((text) => attemptParameter(attemptSchema.parse(JSON.parse(text))));
        return { body: { resourceType: 'Parameters', parameter: parameter.length > 0 ? parameter : undefined } };
      },
    }),
  ];
}
