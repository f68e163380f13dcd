import type { SpendGroup } from '../../../api-shapes.ts';
import { get } from '../api.ts';
import { compact, count, duration, percent, usd } from '../format.ts';
import { RANGES, type Range, rangeOf, startOf } from '../ranges.ts';
import { changeQuery, hrefOf, type Query, searchOf } from '../route.ts';
import { Segments } from '../ui/fields.tsx';
import { Card, Facts, Page } from '../ui/parts.tsx';
import { Empty, WhenLoaded } from '../ui/states.tsx';
import { useLoad } from '../use-load.ts';
import { Breakdown } from './breakdown.tsx';
import { DIMENSIONS, type Dimension, intervalsOf, seriesOf, total } from './series.ts';
import { type Measure, TimeChart } from './time-chart.tsx';

const REFRESH_MS = 15_000;
const [TEAM, MODEL] = DIMENSIONS;

const MEASURES: Measure[] = [
  { title: 'Spend', field: 'cost', type: 'bar', format: usd },
  { title: 'Requests', field: 'requests', type: 'bar', format: count },
  { title: 'Errors', field: 'errors', type: 'bar', format: count },
  { title: 'Average latency', field: 'average_latency', type: 'line', format: duration },
];

async function loadOverview(range: Range, by: Dimension, signal: AbortSignal) {
  const intervals = intervalsOf(range, Date.now());
  const start_time = startOf(range);
  const spend = async (query: Query) =>
    (await get<{ groups: SpendGroup[] }>(`api/spend${searchOf({ ...query, start_time })}`, signal)).groups;
  const tabled = [by === MODEL ? TEAM : by, MODEL];
  const [overTime, tables] = await Promise.all([
    spend({ group_by: `time,${by.id}`, interval: range.interval }),
    Promise.all(tabled.map(async (by) => ({ by, groups: await spend({ group_by: by.id }) }))),
  ]);
  return { range, by, intervals, tables, all: total(overTime), series: seriesOf(overTime, by, intervals) };
}

export function OverviewPage({ query }: { query: Query }) {
  const range = rangeOf(query.range);
  const by = DIMENSIONS.find(({ id }) => id === query.by) ?? TEAM;
  const overview = useLoad(`${range.id} ${by.id}`, (signal) => loadOverview(range, by, signal), REFRESH_MS);
  const controls = (
    <>
      <Segments
        label="Split by"
        value={by.id}
        options={[...DIMENSIONS]}
        onChange={(by) => changeQuery({ by })}
      />
      <Segments
        label="Time range"
        value={range.id}
        options={RANGES.map(({ id }) => ({ id, label: id }))}
        onChange={(range) => changeQuery({ range })}
      />
    </>
  );
  return (
    <Page title="Overview" about={`${range.label}, by ${by.id}.`} aside={controls}>
      <WhenLoaded from={overview}>{(data) => <Overview {...data} />}</WhenLoaded>
    </Page>
  );
}

function Overview({ range, by, intervals, tables, all, series }: Awaited<ReturnType<typeof loadOverview>>) {
  if (all.requests === 0) {
    return (
      <Empty icon="overview" title={`No requests in the ${range.label.toLowerCase()}`}>
        <p>Choose a longer range, or send a request to see it here.</p>
        <a class="button" href={hrefOf('playground')}>
          Open the playground
        </a>
      </Empty>
    );
  }
  return (
    <>
      <Facts
        look="tiles"
        of={[
          ['Spend', usd(all.cost)],
          ['Requests', count(all.requests)],
          ['Tokens', compact(all.tokens)],
          ['Error rate', percent(all.errors / all.requests)],
          ['Average latency', duration(all.average_latency)],
        ]}
      />
      <ul class="legend" aria-label="Legend">
        {series.map(({ name, colour }) => (
          <li key={colour}>
            <span class="swatch" style={{ background: colour }} />
            <span class="clip">{name}</span>
          </li>
        ))}
      </ul>
      <div class="pairs">
        {MEASURES.map((measure) => (
          <Card
            key={measure.field}
            title={measure.title}
            aside={<span class="muted small">per {range.interval}</span>}
          >
            <TimeChart
              {...{ measure, range, intervals, series }}
              summary={`${measure.title} over time by ${by.id}: ${measure.format(all[measure.field])} overall`}
            />
          </Card>
        ))}
        {tables.map((table) => (
          <Breakdown key={table.by.id} range={range} {...table} />
        ))}
      </div>
    </>
  );
}
