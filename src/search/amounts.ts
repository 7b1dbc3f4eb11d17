// Reads the numbers and quantities of filters and resources as intervals, in decimal arithmetic.
import { isObject, type JsonObject, objectOf, textOf } from '../fhir/json.js';
import {
  between,
  bound,
  EVERYTHING,
  Exact,
  exactly,
  fromUpTo,
  hull,
  type Interval,
  type Prefix,
  RELATIONS,
  splitPrefix,
  widened,
} from './intervals.js';
import { QueryError, splitUnescaped } from './query.js';
import { wantedText } from './terms.js';

const NUMBER = /^[+-]?(\d{1,40})(?:\.(\d{1,40}))?(?:[eE]([+-]?\d{1,3}))?$/;
const CURRENCIES = 'urn:iso:std:iso:4217';

export interface Amount {
  interval: Interval;
  /** The Quantities that it is made of, each of which must have the unit that is asked for. */
  units: JsonObject[];
}

function isNumber(value: unknown): value is number {
  return Number.isFinite(value);
}

function ofQuantity({ value, comparator }: JsonObject): Interval | undefined {
  if (!isNumber(value)) return undefined;
  if (comparator === undefined) return exactly(value);
  if (comparator === '<' || comparator === '<=')
    return { ...EVERYTHING, high: bound(value, comparator === '<' ? -1 : 0) };
  if (comparator === '>' || comparator === '>=')
    return { ...EVERYTHING, low: bound(value, comparator === '>' ? 1 : 0) };
  return undefined;
}

/** An end that is absent is open. One that cannot be read is not, since that would match more. */
function ofRange({ low, high }: JsonObject): Amount | undefined {
  const sideOf = (end: unknown): Interval | undefined => (end === undefined ? EVERYTHING : ofQuantity(objectOf(end)));
  const interval = between(sideOf(low), sideOf(high));
  return interval && { interval, units: [low, high].filter(isObject) };
}

/** From its least sample to its greatest. The marks for an error or a value beyond the limits are no samples. */
function ofSampledData({ origin, factor = 1, data }: JsonObject): Amount | undefined {
  const zero = objectOf(origin).value;
  const samples = (textOf(data) ?? '')
    .split(/\s+/)
    .filter((sample) => NUMBER.test(sample))
    .map(Number)
    .filter(isNumber);
  if (!isNumber(zero) || !isNumber(factor) || samples.length === 0) return undefined;
  const scaled = (pick: (a: number, b: number) => number): Interval =>
    exactly(new Exact(samples.reduce((a, b) => pick(a, b))).times(factor).plus(zero));
  return { interval: hull(scaled(Math.min), scaled(Math.max)), units: [objectOf(origin)] };
}

/** Of a number, Quantity, Money, Range or SampledData. Nothing for what cannot be read, which no prefix then matches. */
export function amountIn(value: unknown): Amount | undefined {
  if (!isObject(value)) return isNumber(value) ? { interval: exactly(value), units: [{}] } : undefined;
  if (value.low !== undefined || value.high !== undefined) return ofRange(value);
  if (value.origin !== undefined) return ofSampledData(value);
  const interval = ofQuantity(value);
  const unit = value.currency === undefined ? value : { system: CURRENCIES, code: value.currency };
  return interval && { interval, units: [unit] };
}

/** Equality reaches half a unit of the last written digit to either side. The prefixes that order take the number exactly. */
function intervalFor(prefix: Prefix, text: string): Interval {
  const [, whole, fraction = '', exponent] = NUMBER.exec(text) ?? [];
  if (whole === undefined) {
    throw new QueryError('A number is written as 100, 0.8 or 8e-1, after a prefix such as gt if you need one.');
  }
  const number = new Exact(text);
  if (prefix !== 'eq' && prefix !== 'ne' && prefix !== 'ap') return exactly(number);
  // R4's own example reads 1e2 as 95 to 105, which is one digit more than is written.
  const decimals = exponent !== undefined && whole.length === 1 ? Math.max(fraction.length, 1) : fraction.length;
  const half = new Exact(`5e${Number(exponent ?? 0) - decimals - 1}`);
  const implied = fromUpTo(number.minus(half), number.plus(half));
  return prefix === 'ap' ? hull(implied, widened(exactly(number), number.abs().dividedBy(10))) : implied;
}

/** `gt0,8` is read as "above 0, or 8", and would let nearly everything through. */
export function withoutDecimalComma(values: string[]): string[] {
  const isSplit = values.slice(1).some((value, index) => {
    const { rest } = splitPrefix(values[index] ?? '');
    const hasPrefix = rest !== values[index];
    return /^[+-]?\d+$/.test(rest) && (hasPrefix ? /^\d+(\||$)/ : /^\d+\|/).test(value);
  });
  if (!isSplit) return values;
  throw new QueryError('A comma means OR. Write a decimal with a point, or else begin the second number with eq.');
}

export function wantedNumber(value: string): (found: Amount) => boolean {
  // A + that was not encoded arrives as a space.
  const { prefix, rest } = splitPrefix(wantedText(value).replace(/(?<=\d[eE]) /, '+'));
  const wanted = intervalFor(prefix, rest);
  return ({ interval }) => RELATIONS[prefix](wanted, interval);
}

/** Units are never converted. An amount in another unit matches no prefix, not even `ne`. */
export function wantedQuantity(value: string): (found: Amount) => boolean {
  const [number = '', ...unit] = splitUnescaped(value, '|');
  const hasNumber = wantedNumber(number);
  const [system = '', code = ''] = unit.map(wantedText);
  if (unit.length === 0 || (unit.length === 2 && system + code === '')) return hasNumber;
  if (unit.length !== 2 || code === '') {
    throw new QueryError('A quantity is written as number, number|system|code or number||code.');
  }
  const hasUnit = (found: JsonObject): boolean =>
    system === '' ? found.code === code || found.unit === code : found.system === system && found.code === code;
  return (found) => found.units.every(hasUnit) && hasNumber(found);
}
