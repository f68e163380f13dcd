import { GatewayError } from '../../base/errors.ts';
import type { AdminRoute } from '../../request/features.ts';
import { asHeaderValue } from './cache-use.ts';
import type { ResponseCache } from './response-cache.ts';

export function purgeRoutes(cache: ResponseCache | undefined): AdminRoute[] {
  const purges = {
    clear: (from: ResponseCache, id: string) => from.purge(id),
    'clear-by-key': (from: ResponseCache, key: string) => from.purgeKey(key),
  };
  return Object.entries(purges).map(([name, purge]) => ({
    method: 'DELETE',
    url: `/api/cache/${name}/*`,
    async answer({ '*': id = '' }) {
      if (!cache)
        throw new GatewayError(404, 'cache_off', 'The cache is off. Set cache.enabled in the settings.');
      const removed = await purge(cache, asHeaderValue(id)).catch(({ message }) => {
        throw new GatewayError(503, 'cache_unavailable', `The cache could not be cleared: ${message}`, {
          retryAfterMs: 1000,
        });
      });
      return { removed };
    },
  }));
}
