import type { FastifyInstance } from 'fastify';
import { GatewayError } from '../../base/errors.ts';
import { asHeaderValue } from './cache-use.ts';
import type { ResponseCache } from './response-cache.ts';

export function addCacheRoutes(api: FastifyInstance, cache: ResponseCache | undefined): void {
  const purges = {
    clear: (from: ResponseCache, id: string) => from.purge(id),
    'clear-by-key': (from: ResponseCache, key: string) => from.purgeKey(key),
  };
  for (const [name, purge] of Object.entries(purges)) {
    api.delete<{ Params: { '*': string } }>(`/api/cache/${name}/*`, async ({ params }) => {
      if (!cache)
        throw new GatewayError(404, 'cache_off', 'The cache is off. Set cache.enabled in the settings.');
      const removed = await purge(cache, asHeaderValue(params['*'])).catch(({ message }) => {
        throw new GatewayError(503, 'cache_unavailable', `The cache could not be cleared: ${message}`, {
          retryAfterMs: 1000,
        });
      });
      return { removed };
    });
  }
}
