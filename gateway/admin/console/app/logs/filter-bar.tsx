import { useState } from 'preact/hooks';
import { get } from '../api.ts';
import { RANGES, rangeOf } from '../ranges.ts';
import { changeQuery, type Query } from '../route.ts';
import { Input, Select } from '../ui/fields.tsx';
import { Icon } from '../ui/icon.tsx';
import { useLoad } from '../use-load.ts';
import { ALL_TIME, activeFilters } from './filters.ts';

type FilterData = Record<
  'providers' | 'models' | 'virtual_keys' | 'teams' | 'customers' | 'objects',
  string[]
>;

const ALWAYS_SHOWN = ['status', 'team_ids', 'virtual_key_ids', 'user', 'providers', 'models'];
const CUSTOM = { id: 'custom', label: 'Custom' };
const STATUSES = { success: 'Success', error: 'Error', processing: 'Processing' };
const ENGINES = { 'routing-rule': 'A rule', governance: 'Weight', direct: 'Name' };

const filterBy = (changes: Query) => changeQuery({ ...changes, offset: undefined });

const clearFilters = (query: Query): void =>
  filterBy(Object.fromEntries(activeFilters(query).map((name) => [name, undefined])));

/** `datetime-local` wants local time with no zone. */
function localTime(time = ''): string {
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) return '';
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

export function FilterBar({ query }: { query: Query }) {
  const { data: known } = useLoad('filters', (signal) => get<FilterData>('api/logs/filterdata', signal));
  const active = activeFilters(query);
  const tucked = active.filter((name) => !ALWAYS_SHOWN.includes(name)).length;
  const [open, setOpen] = useState(tucked > 0);
  const custom = Boolean(query.start_time || query.end_time);

  const bound = (name: string, label: string) => ({
    label,
    value: query[name] ?? '',
    onChange: (value: string) => filterBy({ [name]: value }),
  });
  const text = (name: string, label: string, suggestions?: string[]) => (
    <Input {...bound(name, label)} placeholder="Any" suggestions={suggestions} />
  );
  const number = (name: string, label: string) => <Input {...bound(name, label)} type="number" />;
  const time = (name: string, label: string) => (
    <Input
      label={label}
      type="datetime-local"
      value={localTime(query[name])}
      onChange={(value) => filterBy({ [name]: new Date(value).toJSON() ?? undefined })}
    />
  );
  function choice(name: string, label: string, labels: Record<string, string>) {
    const options = [['', 'Any'], ...Object.entries(labels)].map(([id = '', label = '']) => ({ id, label }));
    const value = query[name];
    // A URL may hold a list, which no single option stands for.
    if (value && !options.some(({ id }) => id === value)) options.push({ id: value, label: value });
    return <Select {...bound(name, label)} options={options} />;
  }

  return (
    <search class="card filters">
      <div class="filter-grid main-filters">
        <Select
          label="Time"
          value={custom ? CUSTOM.id : query.range === ALL_TIME ? ALL_TIME : rangeOf(query.range).id}
          options={[...RANGES, { id: ALL_TIME, label: 'All time' }, ...(custom ? [CUSTOM] : [])]}
          onChange={(range) => filterBy({ range, start_time: undefined, end_time: undefined })}
        />
        {choice('status', 'Status', STATUSES)}
        {text('team_ids', 'Team', known?.teams)}
        {text('virtual_key_ids', 'Virtual key', known?.virtual_keys)}
        {text('user', 'User')}
        {text('providers', 'Provider', known?.providers)}
        {text('models', 'Model', known?.models)}
      </div>
      <div class="row">
        <button type="button" class="link" aria-expanded={open} onClick={() => setOpen(!open)}>
          <Icon name="filter" />
          More filters{tucked > 0 && ` (${tucked})`}
        </button>
        {active.length > 0 && (
          <button type="button" class="link" onClick={() => clearFilters(query)}>
            <Icon name="close" />
            Clear filters
          </button>
        )}
      </div>
      {open && (
        <div class="filter-grid">
          {text('request_id', 'Request id')}
          {text('content_search', 'Prompt or reply has')}
          {text('customer_ids', 'Customer', known?.customers)}
          {text('objects', 'Request type', known?.objects)}
          {text('status_codes', 'Status code')}
          {text('selected_key_ids', 'Provider key')}
          {text('routing_rule_ids', 'Rule')}
          {choice('routing_engine_used', 'Routed by', ENGINES)}
          {time('start_time', 'From')}
          {time('end_time', 'Until')}
          {number('min_latency', 'Min latency (ms)')}
          {number('max_latency', 'Max latency (ms)')}
          {number('min_tokens', 'Min tokens')}
          {number('max_tokens', 'Max tokens')}
          {number('min_cost', 'Min cost (USD)')}
          {number('max_cost', 'Max cost (USD)')}
          {choice('missing_cost_only', 'Price', { true: 'Unpriced only' })}
        </div>
      )}
    </search>
  );
}
