// Durations as people write them in settings and read them on a terminal.
const UNITS = new Map([
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
  ['ms', 1],
]);

export const DURATION_RULE = 'a duration such as 250ms, 5s, 10m, 72h or 30d';

export function parseDuration(text: string): number | undefined {
  const [, amount, unit = ''] = /^(\d{1,6}(?:\.\d+)?)\s*([a-z]+)$/.exec(text.trim().toLowerCase()) ?? [];
  const milliseconds = Math.round(Number(amount) * (UNITS.get(unit) ?? NaN));
  return milliseconds > 0 ? milliseconds : undefined;
}

/** Rounded down to the largest unit that fits. */
export function formatDuration(milliseconds: number): string {
  const [unit, size] = [...UNITS].find(([, length]) => milliseconds >= length) ?? ['ms', 1];
  return `${Math.floor(milliseconds / size)}${unit}`;
}
