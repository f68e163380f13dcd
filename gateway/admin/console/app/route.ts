import { useEffect, useState } from 'preact/hooks';

/** The page and its filters live in the URL's hash, as in `#/logs?team_ids=ml`. */

export type Query = Record<string, string | undefined>;

function currentRoute(): { page: string; query: Query } {
  const [, page = '', search = ''] = /^#?\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { page: page || 'overview', query: Object.fromEntries(new URLSearchParams(search)) };
}

/** Leaves out empty values. */
export function searchOf(query: Query): string {
  const entries = Object.entries(query).filter((entry): entry is [string, string] => Boolean(entry[1]));
  return entries.length > 0 ? `?${new URLSearchParams(entries)}` : '';
}

export const hrefOf = (page: string, query: Query = {}): string => `#/${page}${searchOf(query)}`;

export function changeQuery(changes: Query): void {
  const { page, query } = currentRoute();
  location.hash = hrefOf(page, { ...query, ...changes });
}

export function useRoute() {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const update = () => setRoute(currentRoute());
    addEventListener('hashchange', update);
    // It may have changed between the first render and this effect.
    update();
    return () => removeEventListener('hashchange', update);
  }, []);
  return route;
}
