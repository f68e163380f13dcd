import {
  BarController,
  BarElement,
  CategoryScale,
  Chart,
  type ChartOptions,
  LinearScale,
  LineController,
  LineElement,
  PointElement,
  Tooltip,
} from 'chart.js';
import { useEffect, useRef } from 'preact/hooks';
import { day, dayAndMinute, minute, utcDay } from '../format.ts';
import { DAY_MS, type Range } from '../ranges.ts';
import { useTheme } from '../theme.ts';
import type { Series } from './series.ts';

Chart.register(BarController, BarElement, LineController, LineElement, PointElement);
Chart.register(CategoryScale, LinearScale, Tooltip);

export interface Measure {
  title: string;
  field: 'cost' | 'requests' | 'errors' | 'average_latency';
  type: 'bar' | 'line';
  format(value: number): string;
}

interface Props {
  measure: Measure;
  range: Range;
  intervals: number[];
  series: Series[];
  /** For those who cannot see it. */
  summary: string;
}

export function TimeChart({ measure, range, intervals, series, summary }: Props) {
  const canvas = useRef<HTMLCanvasElement>(null);
  const chart = useRef<Chart<Measure['type'], (number | null)[]> | null>(null);
  const theme = useTheme();

  useEffect(() => () => chart.current?.destroy(), []);
  useEffect(() => {
    if (!canvas.current) return;
    chart.current ??= new Chart(canvas.current, { type: measure.type, data: { datasets: [] } });
    chart.current.options = optionsOf(measure, range, intervals, getComputedStyle(canvas.current));
    chart.current.data = {
      labels: intervals.map(String),
      datasets: series.map(({ name, colour, points }) => ({
        label: name,
        data: points.map((point) => point?.[measure.field] ?? null),
        backgroundColor: colour,
        borderColor: colour,
      })),
    };
    chart.current.update();
  }, [measure, range, intervals, series, theme]);

  const blank = series.every(({ points }) => points.every((point) => !point?.[measure.field]));
  return (
    <div class={blank ? 'chart blank' : 'chart'}>
      <canvas ref={canvas} role="img" aria-label={summary} />
      {blank && <p class="muted">None in this range</p>}
    </div>
  );
}

/** A canvas cannot use CSS variables, so it takes the theme's colours from its own computed style. */
function optionsOf(
  { type, field, format }: Measure,
  { spanMs, intervalMs }: Range,
  intervals: number[],
  { color, borderTopColor, fontFamily }: CSSStyleDeclaration,
): ChartOptions<Measure['type']> {
  const stacked = type === 'bar';
  const font = { family: fontFamily, size: 11 };
  // The API's days are UTC's, so a local date would be off by one for half the world.
  const daily = intervalMs === DAY_MS;
  const tickOf = daily ? utcDay : spanMs > DAY_MS ? day : minute;
  const titleOf = (startMs: number) => (daily ? `${utcDay(startMs)} (UTC)` : dayAndMinute(startMs));
  return {
    animation: false,
    maintainAspectRatio: false,
    interaction: { mode: 'index', intersect: false },
    datasets: {
      bar: { categoryPercentage: 0.9, barPercentage: 0.85 },
      line: { borderWidth: 1.75, pointRadius: 1.5, cubicInterpolationMode: 'monotone' },
    },
    scales: {
      x: {
        stacked,
        grid: { display: false },
        border: { color: borderTopColor },
        ticks: {
          color,
          font,
          maxRotation: 0,
          maxTicksLimit: 8,
          autoSkipPadding: 16,
          callback: (index) => tickOf(intervals[Number(index)] ?? 0),
        },
      },
      y: {
        stacked,
        beginAtZero: true,
        grid: { color: borderTopColor, drawTicks: false },
        border: { display: false },
        ticks: {
          color,
          font,
          padding: 8,
          maxTicksLimit: 5,
          precision: field === 'cost' ? undefined : 0,
          callback: (value) => format(Number(value)),
        },
      },
    },
    plugins: {
      tooltip: {
        padding: 10,
        boxPadding: 4,
        usePointStyle: true,
        titleFont: { family: fontFamily },
        bodyFont: { family: fontFamily },
        filter: ({ raw }) => Boolean(raw),
        callbacks: {
          title: ([first]) => (first ? titleOf(Number(first.label)) : ''),
          label: ({ dataset, raw }) => `${dataset.label}: ${format(Number(raw))}`,
        },
      },
    },
  };
}
