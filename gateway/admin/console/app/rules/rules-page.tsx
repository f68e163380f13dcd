import type { Pagination, RuleDestination, RuleHits, RuleView } from '../../../api-shapes.ts';
import { get } from '../api.ts';
import { ago, count, fullTime, NONE, percent } from '../format.ts';
import { dateOf } from '../ranges.ts';
import { hrefOf, type Query, searchOf } from '../route.ts';
import { NoMatch, Pager, Search } from '../ui/pager.tsx';
import { Badge, Page } from '../ui/parts.tsx';
import { Empty, Notice, WhenLoaded } from '../ui/states.tsx';
import { useLoad } from '../use-load.ts';

const REFRESH_MS = 15_000;
const PAGE_SIZE = '50';

interface Rules {
  rules: RuleView[];
  pagination: Pagination;
}

export function RulesPage({ query }: { query: Query }) {
  const path = `api/routing/rules${searchOf({ limit: PAGE_SIZE, offset: query.offset, search: query.search })}`;
  const loaded = useLoad(path, (signal) => get<Rules>(path, signal), REFRESH_MS);
  return (
    <Page
      title="Rules"
      about="The rules in force, in the order in which they run, and their hits in 30 days."
      aside={<Search query={query} />}
    >
      <WhenLoaded from={loaded}>
        {(page) =>
          page.rules.length > 0 ? (
            <RuleTable {...page} />
          ) : query.search || query.offset ? (
            <NoMatch page="rules" />
          ) : (
            <Empty icon="rules" title="No rules">
              <p>
                Apply a <code>RoutingRule</code> resource and it appears here.
              </p>
            </Empty>
          )
        }
      </WhenLoaded>
    </Page>
  );
}

function RuleTable({ rules, pagination }: Rules) {
  const { data, error } = useLoad(
    'hits',
    (signal) => get<{ rules: RuleHits[] }>(`api/totals/rules?start_date=${dateOf(29)}`, signal),
    REFRESH_MS,
  );
  const hits = new Map(data?.rules.map((one) => [one.rule, one]));
  return (
    <>
      {error && <Notice tone="warn">Hits could not be read. {error.message}</Notice>}
      <div class="card">
        <div class="scroll">
          <table class="listing" aria-label="Rules">
            <thead>
              <tr>
                <th class="number">#</th>
                <th>Rule</th>
                <th>For</th>
                <th>When</th>
                <th>Sends to</th>
                <th class="number">Hits</th>
                <th class="number">Last hit</th>
              </tr>
            </thead>
            <tbody>
              {rules.map((rule) => (
                <Row key={rule.id} rule={rule} known={Boolean(data)} hits={hits.get(rule.id)} />
              ))}
            </tbody>
          </table>
        </div>
        <Pager of="rules" {...pagination} shown={rules.length} />
      </div>
    </>
  );
}

const scopeOf = ({ virtualKey: key, team, customer, namespace }: RuleView['scope']) =>
  Object.entries({ key, team, customer, namespace })
    .flatMap(([kind, name]) => (name ? `${kind} ${name}` : []))
    .join(', ') || 'Every key';

const nameOf = ({ provider, model, key }: RuleDestination) =>
  `${provider ? `${provider}/` : ''}${model ?? 'the same model'}${key ? ` with ${key}` : ''}`;

function Row({ rule, known, hits }: { rule: RuleView; known: boolean; hits?: RuleHits }) {
  const { id, targets, fallbacks, cel_expression: when } = rule;
  const weights = targets.reduce((sum, { weight }) => sum + weight, 0);
  return (
    <tr>
      <td class="number muted">{rule.position}</td>
      <th scope="row" class="clip" title={id}>
        <a href={hrefOf('logs', { routing_rule_ids: id, range: '30d' })}>{id}</a>{' '}
        {rule.chain_rule && <Badge>chains</Badge>}
      </th>
      <td class="clip">{scopeOf(rule.scope)}</td>
      <td class="wraps">{when ? <code>{when}</code> : 'Always'}</td>
      <td class="wraps">
        {targets.map((target) => (
          <div key={nameOf(target)}>
            {nameOf(target)}{' '}
            {targets.length > 1 && <span class="muted">{percent(weights && target.weight / weights)}</span>}
          </div>
        ))}
        {fallbacks.length > 0 && <div class="muted">then {fallbacks.map(nameOf).join(', ')}</div>}
      </td>
      <td class="number">{known ? count(hits?.hits ?? 0) : NONE}</td>
      <td class="number" title={hits && fullTime(hits.last_hit)}>
        {hits ? ago(hits.last_hit) : NONE}
      </td>
    </tr>
  );
}
