// Reads a notification bundle as an EHR would, and puts it into lines for a person.
import { type JsonObject, objectOf, objectsOf, textOf } from '../src/fhir/json.js';
import { nameEvents } from '../src/operator/schemas.js';

/** A notification bundle, as an EHR reads it. */
export interface Notification {
  subscription: string;
  type: string;
  /** The event's number or, for a handshake or heartbeat, the number of events so far. */
  number: number;
  /** Sent by `$test`: it is no event, and has no place among the numbers. */
  isTest: boolean;
  entries: JsonObject[];
}

export function readNotification(bundle: JsonObject): Notification | undefined {
  const entries = objectsOf(bundle.entry);
  const parameters = objectsOf(objectOf(entries[0]?.resource).parameter);
  const named = (name: string): JsonObject => parameters.find((parameter) => parameter.name === name) ?? {};
  const type = textOf(named('type').valueCode);
  const subscription = textOf(objectOf(named('subscription').valueReference).reference)
    ?.split('/')
    .at(-1);
  if (type === undefined || subscription === undefined) return undefined;
  const isTest = objectsOf(objectOf(bundle.meta).security).some(({ code }) => code === 'HTEST');
  return { subscription, type, number: Number(named('events-since-subscription-start').valueString), isTest, entries };
}

function summaryOf(resource: JsonObject): string {
  const code = objectOf(resource.code);
  const patient = textOf(objectOf(objectOf(resource.subject).identifier).value);
  const name =
    textOf(code.text) ?? textOf(objectsOf(code.coding)[0]?.display) ?? textOf(objectsOf(resource.deviceName)[0]?.name);
  return [name ?? [], patient === undefined ? [] : `patient ${patient}`].flat().join(', ');
}

export function describeNotification({ type, number, isTest, entries }: Notification): string[] {
  if (type !== 'event-notification') return [`${type} (events so far: ${number})`];
  const lines = entries.map(({ request, resource }, index) => {
    const [name, summary] =
      index === 0
        ? ['Parameters', 'subscription status']
        : [String(objectOf(request).url), summaryOf(objectOf(resource))];
    return `  ${index + 1}. ${name.padEnd(26)} ${summary}`.trimEnd();
  });
  const what = isTest ? 'test event' : nameEvents(number);
  return [`${what}, a bundle of ${entries.length} ${entries.length === 1 ? 'entry' : 'entries'}:`, ...lines];
}
