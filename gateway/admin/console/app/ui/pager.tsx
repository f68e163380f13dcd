import type { Pagination } from '../../../api-shapes.ts';
import { count } from '../format.ts';
import { changeQuery, hrefOf, type Query } from '../route.ts';
import { Input } from './fields.tsx';
import type { IconName } from './icon.tsx';
import { Empty } from './states.tsx';

interface Props extends Pagination {
  of: string;
  shown: number;
  /** By default the offset is kept in the URL. */
  onMove?(offset: number): void;
}

const moveInUrl = (to: number) => changeQuery({ offset: to > 0 ? String(to) : undefined });

export function Pager({ of, offset, limit, total_count, shown, onMove = moveInUrl }: Props) {
  const last = offset + shown;
  const button = (label: string, to: number, possible: boolean) => (
    <button type="button" class="button" disabled={!possible} onClick={() => onMove(Math.max(0, to))}>
      {label}
    </button>
  );
  return (
    <nav class="pager spread" aria-label={`Pages of ${of}`}>
      <span class="muted">
        {/* Live rows are ahead of the store's count. */}
        {count(offset + 1)}–{count(last)} of {count(Math.max(total_count, last))}
      </span>
      <div class="row">
        {button('Previous', offset - limit, offset > 0)}
        {button('Next', offset + limit, last < total_count)}
      </div>
    </nav>
  );
}

export const Search = ({ query }: { query: Query }) => (
  <div class="search">
    <Input
      label="Search"
      placeholder="Name, team or customer"
      value={query.search ?? ''}
      onChange={(search) => changeQuery({ search, offset: undefined })}
    />
  </div>
);

export const NoMatch = ({ page }: { page: IconName }) => (
  <Empty icon={page} title="Nothing matches">
    <a href={hrefOf(page)}>Show all</a>
  </Empty>
);
