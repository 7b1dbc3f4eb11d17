// A line chart of recent traffic that follows the page's width and colour scheme.
import type { VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import type { TrafficPoint } from '../../src/operator/schemas.js';
import { Card } from './basics.js';

const HEIGHT = 170;
const DARK = matchMedia('(prefers-color-scheme: dark)');

export interface Line {
  label: string;
  field: Exclude<keyof TrafficPoint, 'at'>;
  /** A custom property of the stylesheet. */
  colour: string;
}

interface ChartProps {
  title: string;
  points: TrafficPoint[];
  lines: Line[];
  format: (value: number) => string;
}

function optionsFor({ lines, format }: ChartProps, width: number): uPlot.Options {
  // Colours are read at each drawing, so that they follow the colour scheme.
  const colour =
    (name: string, alpha = '') =>
    (): string =>
      getComputedStyle(document.body).getPropertyValue(name) + alpha;
  const axis = { stroke: colour('--muted'), ticks: { show: false }, font: '11px system-ui, sans-serif' };
  const clock = (seconds: number): string =>
    new Date(seconds * 1000).toLocaleTimeString('en-GB', { timeStyle: 'short' });
  return {
    width,
    height: HEIGHT,
    legend: { show: false },
    cursor: { show: false },
    padding: [10, 16, 0, 0],
    scales: { y: { range: (_, __, max) => [0, Math.max(max * 1.15, 10)] } },
    axes: [
      {
        ...axis,
        size: 28,
        space: 60,
        incrs: [60, 120, 300],
        grid: { show: false },
        values: (_, ticks) => ticks.map(clock),
      },
      { ...axis, size: 54, grid: { stroke: colour('--line'), width: 1 }, values: (_, ticks) => ticks.map(format) },
    ],
    series: [
      {},
      ...lines.map((line) => ({
        stroke: colour(line.colour),
        fill: colour(line.colour, '1f'),
        width: 1.75,
        points: { show: line.field.endsWith('Ms'), size: 3 },
      })),
    ],
  };
}

export function Chart(props: ChartProps): VNode {
  const { title, points, lines, format } = props;
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(null);

  useEffect(() => {
    const element = holder.current;
    if (!element) return;
    const chart = new uPlot(optionsFor(props, element.clientWidth), [[]], element);
    const redraw = (): void => chart.redraw();
    const sizes = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: HEIGHT }));
    sizes.observe(element);
    DARK.addEventListener('change', redraw);
    plot.current = chart;
    return () => {
      sizes.disconnect();
      DARK.removeEventListener('change', redraw);
      chart.destroy();
    };
  }, []);

  useEffect(() => {
    plot.current?.setData([
      points.map(({ at }) => at / 1000),
      ...lines.map(({ field }) => points.map((point) => point[field])),
    ]);
  }, [points]);

  return (
    <Card title={title}>
      <ul class="legend">
        {lines.map(({ label, field, colour }) => {
          const latest = points.findLast((point) => point[field] !== null)?.[field] ?? null;
          return (
            <li key={field} style={{ '--swatch': `var(${colour})` }}>
              {label} <strong>{latest === null ? '–' : format(latest)}</strong>
            </li>
          );
        })}
      </ul>
      <div ref={holder} class="chart" role="img" aria-label={`${title}, over the last minutes`} />
    </Card>
  );
}
