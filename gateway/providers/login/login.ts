import type { UpstreamRequest } from '../transport.ts';

/** Adds a key's credentials to a request, and gives the secrets that it used. */
export type Login = (request: UpstreamRequest) => string[] | Promise<string[]>;

export function bearer(request: UpstreamRequest, token: string): string[] {
  request.headers.authorization = `Bearer ${token}`;
  return [token];
}

const REFRESH_MARGIN_MS = 300_000;

/** Keeps a credential until shortly before it expires. Callers that come together share one fetch. */
export function refreshing<T>(
  fetch: () => Promise<{ value: T; expiresAtMs: number }>,
  now = Date.now,
): () => Promise<T> {
  let held: { value: T; expiresAtMs: number } | undefined;
  let fetching: Promise<T> | undefined;
  return async () => {
    if (held && now() < held.expiresAtMs - REFRESH_MARGIN_MS) return held.value;
    fetching ??= fetch()
      .then((fresh) => {
        held = fresh;
        return fresh.value;
      })
      .finally(() => {
        fetching = undefined;
      });
    // A failed refresh is no reason to stop using a credential that is still good.
    return fetching.catch((error) => (held && now() < held.expiresAtMs ? held.value : Promise.reject(error)));
  };
}
