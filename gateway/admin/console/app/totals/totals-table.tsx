import type { Total, TotalsPage } from '../../../api-shapes.ts';
import { ago, compact, count, fullTime, NONE, percent, usd } from '../format.ts';
import { hrefOf, type Query } from '../route.ts';
import { Pager } from '../ui/pager.tsx';
import { Facts, Meter } from '../ui/parts.tsx';

/** What the totals can be grouped by, with the parameter that filters by it. */
export const GROUPS = [
  { id: 'day', label: 'Day', filter: undefined },
  { id: 'customer', label: 'Customer', filter: 'customer_ids' },
  { id: 'team', label: 'Team', filter: 'team_ids' },
  { id: 'key', label: 'Key', filter: 'virtual_key_ids' },
  { id: 'user', label: 'User', filter: 'user' },
  { id: 'provider', label: 'Provider', filter: 'providers' },
  { id: 'model', label: 'Model', filter: 'models' },
] as const;

type Group = (typeof GROUPS)[number];

export function TotalsTable({ page, query }: { page: TotalsPage; query: Query }) {
  const { totals, sum, pagination } = page;
  const groups = GROUPS.filter(({ id }) => totals[0]?.[id] !== undefined);
  const daily = groups[0]?.id === 'day';
  return (
    <div class="card">
      <Facts
        look="figures"
        of={[
          ['Spend', usd(sum.cost)],
          ['Requests', count(sum.requests)],
          ['Input tokens', compact(sum.input_tokens)],
          ['Output tokens', compact(sum.output_tokens)],
          ['Estimated calls', sum.estimated && count(sum.estimated)],
          ['Unpriced calls', sum.unpriced && count(sum.unpriced)],
        ]}
      />
      <div class="scroll">
        <table class="listing" aria-label="Totals">
          <thead>
            <tr>
              {groups.map(({ id, label }) => (
                <th key={id}>{label}</th>
              ))}
              <th class="number">Spend</th>
              <th class="wide-only">Share</th>
              <th class="number">Requests</th>
              <th class="number wide-only">Input tokens</th>
              <th class="number wide-only">Output tokens</th>
              {!daily && <th class="number wide-only">Last call</th>}
            </tr>
          </thead>
          <tbody>
            {totals.map((total) => (
              <tr key={groups.map(({ id }) => total[id]).join('\n')}>
                {groups.map((group) => (
                  <Name key={group.id} group={group} total={total} query={query} />
                ))}
                <td class="number">{usd(total.cost)}</td>
                <td class="wide-only share" title={percent(sum.cost && total.cost / sum.cost)}>
                  <Meter share={total.cost / sum.cost} />
                </td>
                <td class="number">{count(total.requests)}</td>
                <td class="number wide-only">{count(total.input_tokens)}</td>
                <td class="number wide-only">{count(total.output_tokens)}</td>
                {!daily && (
                  <td class="number wide-only" title={fullTime(total.last_used)}>
                    {ago(total.last_used)}
                  </td>
                )}
              </tr>
            ))}
          </tbody>
        </table>
      </div>
      <Pager of="totals" {...pagination} shown={totals.length} />
    </div>
  );
}

/** A name leads to its own days and models. */
function Name({ group: { id, filter }, total, query }: { group: Group; total: Total; query: Query }) {
  const name = total[id];
  return (
    <td class="clip" title={name}>
      {name && filter ? (
        <a href={hrefOf('totals', { ...query, offset: undefined, group_by: 'day,model', [filter]: name })}>
          {name}
        </a>
      ) : (
        name || NONE
      )}
    </td>
  );
}
