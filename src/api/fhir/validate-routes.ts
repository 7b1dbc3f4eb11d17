// `$validate`: every finding that a write would meet, with nothing stored.
import type { Role } from '../../access/principal.js';
import { evaluating, gatherFor, TopicFailure } from '../../alerts/detect.js';
import { loaded, type Lookup } from '../../alerts/gather.js';
import { type JsonObject, objectOf, plainObject, writeJson } from '../../fhir/json.js';
import { asWarnings, distinct, type Finding, problem, unreadable } from '../../fhir/outcome.js';
import { type Ref, typeOf } from '../../fhir/reference.js';
import { ownerView } from '../../subscriptions/view.js';
import { readChange, ruleOn } from '../../topics/ruling.js';
import { checkQuery, type Query } from '../query.js';
import type { Call, Reply, Route } from '../route.js';
import type { Uses } from '../services.js';
import { liveText, refOf, servedType } from './changes.js';
import { conformanceFindings } from './conformance.js';
import { referenceFindings } from './doubted-writes.js';
import { expectResource, parametersIn, partsOf, saysNothing } from './incoming.js';
import { outcomeOf } from './replies.js';
import { subscriptionIn } from './subscription-routes.js';

const NO_FINDINGS = 'No findings.';
const MODES = ['create', 'update', 'delete', 'profile'];

const QUERY: Query = {
  mode: { description: 'Which write to check. update and delete need an id in the URL', values: MODES },
  profile: "Always refused: only R4's structure and the topics' own rules can be checked",
};

interface Asked {
  mode: string | undefined;
  /** Without it, the stored resource is meant. */
  resource: JsonObject | undefined;
}

/** The resource may come bare, or as the parameter `resource`. `id` is that of the URL. */
async function askedIn({ json, query }: Call, type: string, id?: string): Promise<Asked> {
  const body = await json();
  const isBare = objectOf(body).resourceType !== 'Parameters' && !saysNothing(body);
  const parts = isBare ? [{ name: 'resource', resource: body }] : saysNothing(body) ? [] : partsOf(body);
  const [subject, ...more] = parts.filter(({ name }) => name === 'resource');
  if (more.length > 0) throw unreadable('$validate takes one resource.', 'Parameters.parameter');
  const others = parametersIn({ resourceType: 'Parameters', parameter: parts.filter((part) => part !== subject) });
  const given = new URLSearchParams([...[...query].filter(([name]) => Object.hasOwn(QUERY, name)), ...others]);
  checkQuery(given, QUERY);
  // R4 demands an error, since "no findings" would be read as conformance to that profile.
  if (given.has('profile'))
    throw unreadable("The broker cannot check against a named profile. Leave profile out, or use HL7's validator.");

  const mode = given.get('mode') ?? undefined;
  if (id === undefined && (mode === 'update' || mode === 'delete'))
    throw unreadable(`The mode ${mode} needs an id in the URL: ${type}/ID/$validate.`);
  if (mode === 'delete' && subject) throw unreadable('The mode delete takes no resource.');
  const needsResource = subject !== undefined || id === undefined || mode === 'create' || mode === 'update';
  const resource = needsResource
    ? expectResource(subject?.resource, type, mode === 'create' ? undefined : id)
    : undefined;
  return { mode, resource };
}

/** What the topics would make of the resource. Missing includes are warnings, since they may yet be published in time. */
async function topicFindings(
  { catalog, store }: Uses<'catalog' | 'store'>,
  tenant: string,
  ref: Ref,
  text: string,
  previousText: string | undefined,
): Promise<Finding[]> {
  const focus = { ref, ...loaded(text) };
  const lookUp: Lookup = async (included) => {
    const stored = await store.resources.read(tenant, included);
    return stored.state === 'live' ? loaded(stored.text ?? '{}') : undefined;
  };
  try {
    const previous = previousText === undefined ? undefined : plainObject(previousText);
    const change = readChange({ previous, current: plainObject(text) });
    const topics = catalog.topicsOn(typeOf(ref));
    const rulings = topics.map((topic) => evaluating(topic, focus.ref, () => ruleOn(topic, change)));
    const gathered = await Promise.all(topics.map(async (topic) => gatherFor(topic, focus, catalog, lookUp)));
    // What a firing write lacks is among the profiles' findings already.
    const missed = rulings.flatMap(({ fires, findings }) =>
      findings.filter(({ code }) => !fires || code !== 'required'),
    );
    return [
      ...missed,
      ...referenceFindings(catalog, focus.ref, change),
      ...asWarnings(gathered.flatMap(({ findings }) => findings)),
    ];
  } catch (error) {
    if (error instanceof TopicFailure) return error.findings;
    throw error;
  }
}

export function validateRoutes(services: Uses<'catalog' | 'store' | 'registry' | 'audit'>): Route[] {
  const { catalog, store, registry, audit } = services;

  async function ofSubscription(call: Call, id?: string): Promise<Finding[]> {
    const stored = id === undefined ? undefined : await subscriptionIn(services, call, 'manage');
    const { mode, resource } = await askedIn(call, 'Subscription', id);
    if (mode === 'delete') return [];
    const subject = resource ?? (stored ? ownerView(stored, undefined) : {});
    return (await registry.check(subject, mode === 'create' ? undefined : stored)).findings;
  }

  async function ofPublished(call: Call, id?: string): Promise<Finding[]> {
    const { principal } = call;
    const type = servedType(catalog, call.param('type'));
    const ref = refOf(catalog, type, id ?? 'new');
    const { mode, resource } = await askedIn(call, type, id);
    const isNew = id === undefined || mode === 'create';
    if (!isNew && catalog.servedAs(ref))
      return resource || mode === 'delete'
        ? [problem('conflict', `${ref} is a topic, which only its file can change.`)]
        : [];
    if (mode === 'delete') return [];

    const stored = isNew ? undefined : await store.resources.read(principal.tenant, ref);
    const text = stored && !resource ? liveText(stored) : writeJson(resource ?? {});
    // The findings tell something of the stored resource, as a read does.
    if (!resource) audit.action(principal, 'read', ref);
    const findings = await topicFindings(services, principal.tenant, ref, text, resource && stored?.text);
    return distinct([...conformanceFindings(catalog, text), ...findings]);
  }

  /** On the type, and on an instance. There a request without a resource checks the stored one, and so may be a GET. */
  function routesFor(type: string, role: Role, summary: string, check: typeof ofPublished): Route[] {
    const reply = (findings: Finding[]): Reply => ({ body: outcomeOf(findings, NO_FINDINGS) });
    const common = { allow: [role], query: QUERY };
    const onInstance = {
      ...common,
      path: `/fhir/${type}/:id/$validate`,
      handle: async (call: Call) => reply(await check(call, call.param('id'))),
    };
    return [
      {
        ...common,
        method: 'POST',
        path: `/fhir/${type}/$validate`,
        summary: `${summary} without storing it`,
        body: 'resource',
        handle: async (call) => reply(await check(call)),
      },
      { ...onInstance, method: 'POST', summary: `${summary} as an update, without storing it`, body: 'resource' },
      { ...onInstance, method: 'GET', summary: `${summary} as it is stored` },
    ];
  }

  return [
    ...routesFor('Subscription', 'subscriber', 'Check a Subscription', ofSubscription),
    ...routesFor(':type', 'publisher', "Check a resource against the topics' profiles", ofPublished),
  ];
}
