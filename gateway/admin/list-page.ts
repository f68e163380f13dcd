import { z } from 'zod';
import { qualifiedName } from '../../crds/resource.ts';
import { parseQuery, wholeNumber } from '../observe/request-log/filter.ts';
import type { Pagination } from './api-shapes.ts';

const querySchema = z.object({
  search: z.string().default(''),
  limit: wholeNumber(1, 1000).default(100),
  offset: wholeNumber(0, 1e9).default(0),
});

const isPaging = (name: string) => Object.hasOwn(querySchema.shape, name);

export const isPaged = (query: URLSearchParams): boolean => [...query.keys()].some(isPaging);

/** A page of resources, or all of them if the query asks for none. These routes have always ignored other parameters. */
export function listPage<T extends { namespace: string; name: string }>(
  all: T[],
  query: URLSearchParams,
  otherNames: (item: T) => (string | undefined)[],
): { items: T[]; pagination?: Pagination } {
  if (!isPaged(query)) return { items: all };
  const { search, limit, offset } = parseQuery(
    querySchema,
    new URLSearchParams([...query].filter(([name]) => isPaging(name))),
  );
  const wanted = search.toLowerCase();
  const found = wanted
    ? all.filter((item) =>
        [qualifiedName(item), ...otherNames(item)].some((name) => name?.toLowerCase().includes(wanted)),
      )
    : all;
  return {
    items: found.slice(offset, offset + limit),
    pagination: { limit, offset, total_count: found.length },
  };
}
