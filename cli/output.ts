// What the commands print: JSON or aligned text, never anything that could steer a terminal.
export interface JsonOption {
  json?: boolean;
}

export const JSON_FLAG = ['--json', 'print JSON'] as const;

/** Text that others wrote must not be able to steer the terminal. */
export function printable(text: string): string {
  return text.replaceAll(/[\p{Control}\p{Bidi_Control}]/gu, ' ');
}

export function print({ json }: JsonOption, data: unknown, text: string | string[]): void {
  console.log(json ? JSON.stringify(data) : [text].flat().map(printable).join('\n'));
}

const shownWarnings = new Set<string>();

/** On standard error, which leaves the result to a pipe. A command may read its settings more than once. */
export function warnOnce(warning: string): void {
  if (!shownWarnings.has(warning)) console.error(`Warning: ${printable(warning)}`);
  shownWarnings.add(warning);
}

export function table(heading: string[], rows: (string | number)[][]): string[] {
  const cells = [heading, ...rows].map((row) => row.map(String));
  const widths = heading.map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0)));
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}
