import type { Pagination, Total, TotalsPage, VirtualKeyView } from '../../../api-shapes.ts';
import { get } from '../api.ts';
import { ago, count, fullTime, NONE, timeLeft, usd } from '../format.ts';
import { DAY_MS, dateOf } from '../ranges.ts';
import { hrefOf, type Query, searchOf } from '../route.ts';
import { ReplicaNote } from '../totals/replica-note.tsx';
import { NoMatch, Pager, Search } from '../ui/pager.tsx';
import { Badge, Page } from '../ui/parts.tsx';
import { Empty, Notice, WhenLoaded } from '../ui/states.tsx';
import { useLoad } from '../use-load.ts';

const REFRESH_MS = 15_000;
/** Their names must fit in the URL that asks for their totals. */
const PAGE_SIZE = '25';
const SOON_MS = 7 * DAY_MS;
const NAMES_SHOWN = 4;

interface Keys {
  virtual_keys: VirtualKeyView[];
  pagination: Pagination;
}

export function KeysPage({ query }: { query: Query }) {
  const path = `api/governance/virtual-keys${searchOf({ limit: PAGE_SIZE, offset: query.offset, search: query.search })}`;
  const loaded = useLoad(path, (signal) => get<Keys>(path, signal), REFRESH_MS);
  return (
    <Page
      title="Keys"
      about="What each virtual key may use, and what it has used in 30 days."
      aside={<Search query={query} />}
    >
      <WhenLoaded from={loaded}>
        {(keys) =>
          keys.virtual_keys.length > 0 ? (
            <KeyTable {...keys} />
          ) : query.search || query.offset ? (
            <NoMatch page="keys" />
          ) : (
            <Empty icon="keys" title="No keys">
              <p>
                Apply a <code>VirtualKey</code> resource and it appears here.
              </p>
            </Empty>
          )
        }
      </WhenLoaded>
    </Page>
  );
}

function KeyTable({ virtual_keys: keys, pagination }: Keys) {
  const ids = keys.map(({ id }) => id).join(',');
  const since = (start_date: string, signal: AbortSignal) =>
    get<TotalsPage>(`api/totals${searchOf({ group_by: 'key', virtual_key_ids: ids, start_date })}`, signal);
  const use = useLoad(
    ids,
    (signal) => Promise.all([since(dateOf(29), signal), since('2000-01-01', signal)]),
    REFRESH_MS,
  );
  const [recent, ever] = (!use.stale && use.data) || [];
  const totalOf = (page: TotalsPage | undefined, id: string) => page?.totals.find(({ key }) => key === id);
  return (
    <>
      {use.error && <Notice tone="warn">Use and spend could not be read. {use.error.message}</Notice>}
      <div class="card">
        <div class="scroll">
          <table class="listing" aria-label="Keys">
            <thead>
              <tr>
                <th>Key</th>
                <th>Team and customer</th>
                <th>Grants</th>
                <th>State</th>
                <th class="number">Last use</th>
                <th class="number">Requests</th>
                <th class="number">Spend</th>
              </tr>
            </thead>
            <tbody>
              {keys.map((view) => (
                <Row
                  key={view.id}
                  view={view}
                  known={Boolean(ever)}
                  recent={totalOf(recent, view.id)}
                  ever={totalOf(ever, view.id)}
                />
              ))}
            </tbody>
          </table>
        </div>
        <Pager of="keys" {...pagination} shown={keys.length} />
      </div>
      <ReplicaNote scope={ever?.scope} />
    </>
  );
}

function Row({
  view,
  known,
  recent,
  ever,
}: {
  view: VirtualKeyView;
  known: boolean;
  recent?: Total;
  ever?: Total;
}) {
  const { id, team_id, customer_id } = view;
  return (
    <tr>
      <th scope="row" class="clip" title={id}>
        <a href={hrefOf('logs', { virtual_key_ids: id, range: '30d' })}>{id}</a>
      </th>
      <td class="clip">
        {team_id ?? NONE} {customer_id && <span class="muted">· {customer_id}</span>}
      </td>
      <td class="wraps">
        <Grants {...view} />
      </td>
      <td>
        <State {...view} />
      </td>
      <td class="number" title={ever && fullTime(ever.last_used)}>
        {ever ? ago(ever.last_used) : known ? 'None recorded' : NONE}
      </td>
      <td class="number">{known ? count(recent?.requests ?? 0) : NONE}</td>
      <td class="number">
        {known ? (
          <a href={hrefOf('totals', { virtual_key_ids: id, start_date: dateOf(29), group_by: 'day,model' })}>
            {usd(recent?.cost ?? 0)}
          </a>
        ) : (
          NONE
        )}
      </td>
    </tr>
  );
}

function listed(names: string[], noun: string): string {
  if (names[0] === '*') return `all ${noun}`;
  if (names.length === 0) return `no ${noun}`;
  const more = names.length - NAMES_SHOWN;
  return names.slice(0, NAMES_SHOWN).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

function Grants({ provider_configs, mcp_configs = [] }: VirtualKeyView) {
  const grant = (name: string, noun: string, allowed: string[], keys: string[], blocked: string[] = []) => (
    <div key={name} title={allowed.join(', ')}>
      {name}{' '}
      <span class="muted">
        {listed(allowed, noun)}
        {blocked.length > 0 && `, except ${listed(blocked, noun)}`}
        {keys[0] !== '*' && `, with ${listed(keys, 'provider keys')}`}
      </span>
    </div>
  );
  const grants = [
    ...provider_configs.map((one) =>
      grant(one.provider, 'models', one.allowed_models, one.key_ids, one.blacklisted_models),
    ),
    ...mcp_configs.map((one) => grant(one.mcp_client_name, 'tools', one.tools_to_execute, one.key_ids)),
  ];
  if (grants.length <= NAMES_SHOWN) return <>{grants.length > 0 ? grants : 'Nothing'}</>;
  return (
    <details>
      <summary>{grants.length} providers</summary>
      {grants}
    </details>
  );
}

function State({ is_active, expires_at }: VirtualKeyView) {
  if (!is_active) return <Badge tone="bad">inactive</Badge>;
  if (!expires_at) return <Badge tone="good">active</Badge>;
  const leftMs = Date.parse(expires_at) - Date.now();
  return (
    <time dateTime={expires_at} title={fullTime(expires_at)}>
      <Badge tone={leftMs <= 0 ? 'bad' : leftMs < SOON_MS ? 'warn' : 'good'}>
        {leftMs <= 0 ? `expired ${ago(expires_at)}` : `expires in ${timeLeft(leftMs)}`}
      </Badge>
    </time>
  );
}
