// Measures the built broker beside its two references. docs/performance.md explains the cases.
import { availableParallelism, cpus } from 'node:os';
import { Argument, Command } from 'commander';
import { table } from '../../cli/output.js';
import { type Case, CASES } from './cases.js';
import { startProgram } from './contestants.js';
import { Sink } from './sink.js';
import { type Figures, percentile, rounded } from './statistics.js';

const command = new Command('bench')
  .addArgument(new Argument('[case...]', 'only these').choices(CASES.map(({ name }) => name)))
  .option('--runs <count>', 'runs of each variant', Number, 5)
  .option('--variants <pattern>', 'only these, for profiling', (pattern) => new RegExp(pattern), /./)
  .parse();
const options = command.opts<{ runs: number; variants: RegExp }>();

async function runCase({ name, variants, targets }: Case, sink: Sink): Promise<void> {
  const chosen = Object.entries(variants).filter(([variant]) => options.variants.test(variant));
  const samples = new Map<string, Figures[]>(chosen.map(([variant]) => [variant, []]));
  // Variants take turns, so that a slow minute of the machine falls on all of them.
  for (let run = 0; run < options.runs; run += 1) {
    for (const [variant, measure] of chosen) samples.get(variant)?.push(await measure(sink));
  }

  const valuesOf = (variant: string, figure: string): number[] =>
    (samples.get(variant) ?? []).map((figures) => figures[figure] ?? NaN);
  const median = (variant: string, figure: string): number => percentile(valuesOf(variant, figure), 0.5);
  const measured = [...samples].flatMap(([variant, [first = {}]]) =>
    Object.keys(first).map((figure) => [
      `${variant}: ${figure}`,
      rounded(median(variant, figure)),
      valuesOf(variant, figure).map(rounded).join('  '),
    ]),
  );
  const judged = targets(median)
    .filter(([, value]) => !Number.isNaN(value))
    .map(([what, value, relation, bound]) => [
      what,
      rounded(value),
      `target ${relation} ${bound}: ${(relation === '≥' ? value >= bound : value <= bound) ? 'met' : 'MISSED'}`,
    ]);
  console.log(['', ...table([name, 'median', 'runs'], [...measured, ...judged])].join('\n'));
}

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`);
const sinkProcess = await startProgram('sink');
for (const each of CASES.filter(({ name }) => command.args.length === 0 || command.args.includes(name)))
  await runCase(each, new Sink(sinkProcess.url));
await sinkProcess.kill();
process.exit();
