import { useState } from 'preact/hooks';
import type { SpendGroup } from '../../../api-shapes.ts';
import { count, duration, percent, usd } from '../format.ts';
import type { Range } from '../ranges.ts';
import { hrefOf } from '../route.ts';
import { Card, Meter } from '../ui/parts.tsx';
import { bySpend, type Dimension, total } from './series.ts';

const SHOWN_AT_FIRST = 8;

export function Breakdown({ by, groups, range }: { by: Dimension; groups: SpendGroup[]; range: Range }) {
  const [showsAll, setShowsAll] = useState(false);
  const { cost } = total(groups);
  const shown = groups.toSorted(bySpend).slice(0, showsAll ? undefined : SHOWN_AT_FIRST);
  const toggle = groups.length > SHOWN_AT_FIRST && (
    <button type="button" class="link" onClick={() => setShowsAll(!showsAll)}>
      {showsAll ? 'Show fewer' : `Show all ${count(groups.length)}`}
    </button>
  );
  return (
    <Card title={`By ${by.id}`} aside={toggle}>
      <div class="scroll">
        <table>
          <thead>
            <tr>
              <th>{by.label}</th>
              <th class="number">Spend</th>
              <th class="wide-only">Share</th>
              <th class="number">Requests</th>
              <th class="number">Errors</th>
              <th class="number wide-only">Latency</th>
            </tr>
          </thead>
          <tbody>
            {shown.map((group) => {
              const name = group[by.id];
              return (
                <tr key={name}>
                  <th scope="row" class="clip" title={name}>
                    {name ? (
                      <a href={hrefOf('logs', { [by.filter]: name, range: range.id })}>{name}</a>
                    ) : (
                      <span class="muted">No {by.id}</span>
                    )}
                  </th>
                  <td class="number">{usd(group.cost)}</td>
                  <td class="wide-only" title={percent(cost && group.cost / cost)}>
                    <Meter share={group.cost / cost} />
                  </td>
                  <td class="number">{count(group.requests)}</td>
                  <td class="number">{percent(group.errors / group.requests)}</td>
                  <td class="number wide-only">{duration(group.average_latency)}</td>
                </tr>
              );
            })}
          </tbody>
        </table>
      </div>
    </Card>
  );
}
