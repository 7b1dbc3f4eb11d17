// The operators and functions that a shortcut knows: those that triggers, includes and profile checks are mostly made of.
import { isObject, type JsonObject } from '../json.js';
import { resembles } from '../resemblance.js';
import { comparable, fromTruth, type Item, itemOf, notPlain, single, truthOf } from './items.js';

/** A compiled part of an expression. `focus` is its `$this`. No step changes a list that it was given. */
export type Step = (input: Item[], focus: Item[], variables: JsonObject) => Item[];

type Operator = (left: Item[], right: Item[]) => Item[];

/** `and` is decided by a false on either side, and `or` by a true. */
function decidedBy(deciding: boolean): Operator {
  return (left, right) => {
    const [a, b] = [truthOf(left), truthOf(right)];
    if (a === deciding || b === deciding) return fromTruth(deciding);
    return fromTruth(a === undefined ? undefined : b);
  };
}

function comparing(compare: (a: Item['value'], b: Item['value']) => boolean): Operator {
  return (left, right) => {
    const [a, b] = [single(left), single(right)];
    if (!a || !b) return [];
    return typeof a.value === typeof b.value ? fromTruth(compare(comparable(a), comparable(b))) : notPlain();
  };
}

function ordering(compare: (a: number, b: number) => boolean): Operator {
  return comparing((a, b) => (typeof a === 'number' && typeof b === 'number' ? compare(a, b) : notPlain()));
}

function union(left: Item[], right: Item[]): Item[] {
  const all = [...left, ...right];
  if (all.length <= 1) return all;
  const seen = new Set<Item['value']>();
  return all.filter((item) => !seen.has(comparable(item)) && seen.add(item.value));
}

export const OPERATORS = new Map<unknown, Operator>([
  ['and', decidedBy(false)],
  ['or', decidedBy(true)],
  ['=', comparing((a, b) => a === b)],
  ['!=', comparing((a, b) => a !== b)],
  ['<=', ordering((a, b) => a <= b)],
  ['>', ordering((a, b) => a > b)],
  ['|', union],
]);

function textIn(items: Item[]): string | undefined {
  const item = single(items);
  return item && (typeof item.value === 'string' ? item.value : notPlain());
}

function holdsFor(item: Item, condition: Step, variables: JsonObject): boolean {
  const focus = [item];
  return truthOf(condition(focus, focus, variables)) === true;
}

function extensionsOf({ value }: Item, url: string | undefined): Item[] {
  if (typeof value !== 'object' || !url) return notPlain();
  const { extension = [] } = value;
  if (!Array.isArray(extension)) return notPlain();
  return extension
    .filter((each) => (isObject(each) ? each.url === url : notPlain()))
    .map((each) => itemOf(each, 'Extension', 'Extension'));
}

export const WITHOUT_ARGUMENT = new Map<unknown, Step>([
  ['exists', (input): Item[] => fromTruth(input.length > 0)],
  ['empty', (input): Item[] => fromTruth(input.length === 0)],
  ['count', (input): Item[] => [{ value: input.length }]],
  [
    'not',
    (input): Item[] => {
      const truth = truthOf(input);
      return fromTruth(truth === undefined ? undefined : !truth);
    },
  ],
  [
    'trim',
    (input): Item[] => {
      const text = textIn(input);
      return text === undefined ? [] : [{ value: text.trim() }];
    },
  ],
]);

const where =
  (condition: Step): Step =>
  (input, _, variables) =>
    input.filter((item) => holdsFor(item, condition, variables));

const all =
  (condition: Step): Step =>
  (input, _, variables) =>
    fromTruth(input.every((item) => holdsFor(item, condition, variables)));

const select =
  (projection: Step): Step =>
  (input, _, variables) =>
    input.flatMap((item) => projection([item], [item], variables));

const extension =
  (url: Step): Step =>
  (input, focus, variables) => {
    const wanted = textIn(url(focus, focus, variables));
    const found: Item[] = [];
    for (const item of input) for (const each of extensionsOf(item, wanted)) found.push(each);
    return found;
  };

const resembling =
  (words: Step): Step =>
  (input, focus, variables) =>
    fromTruth(
      resembles(
        input.map(({ value }) => value),
        words(focus, focus, variables).map((word) => String(comparable(word))),
      ),
    );

export const WITH_ONE_ARGUMENT = new Map<unknown, (argument: Step) => Step>([
  ['where', where],
  ['all', all],
  ['select', select],
  ['extension', extension],
  ['resembles', resembling],
]);

export function iif(condition: Step, then: Step, otherwise: Step): Step {
  return (input, _, variables) => {
    if (input.length !== 1) return notPlain();
    return (truthOf(condition(input, input, variables)) ? then : otherwise)(input, input, variables);
  };
}
