// Times, spans and counts in the words that the pages use.
const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export function span(milliseconds: number): string {
  const [unit, size] = UNITS.find(([, length]) => milliseconds >= length) ?? ['ms', 1];
  return `${Number((milliseconds / size).toFixed(milliseconds < 10 * size ? 1 : 0))} ${unit}`;
}

export function relative(time: number): string {
  const difference = Math.round((Date.now() - time) / 1000) * 1000;
  if (difference === 0) return 'now';
  return difference > 0 ? `${span(difference)} ago` : `in ${span(-difference)}`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}
