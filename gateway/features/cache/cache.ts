import type { OutgoingHttpHeaders } from 'node:http';
import type { RedisClient } from '../../../clients/redis.ts';
import type { LogEntry } from '../../observe/log-shapes.ts';
import type { Attempt } from '../../request/attempt.ts';
import type { Exchange } from '../../request/exchange.ts';
import type { Feature } from '../../request/features.ts';
import type { RequestHooks, TargetCall } from '../../request/hooks.ts';
import type { Outcome } from '../../request/outcome.ts';
import type { Services } from '../../request/services.ts';
import { redisCacheStore } from './cache-store.ts';
import { type CacheReport, type CacheUse, cacheUseOf } from './cache-use.ts';
import { memoryCacheStore } from './memory-store.ts';
import { purgeRoutes } from './purge-routes.ts';
import { ResponseCache } from './response-cache.ts';
import { withCache } from './with-cache.ts';

/** Answers a request that has been asked before, exactly or in meaning, without calling a provider. */
export async function cacheFeature(
  { settings, log }: Services,
  redis: RedisClient | undefined,
): Promise<Feature> {
  if (!settings.cache.enabled) return { adminRoutes: purgeRoutes(undefined) };
  const cache = new ResponseCache(redis ? await redisCacheStore(redis) : memoryCacheStore(), settings, log);
  return {
    adminRoutes: purgeRoutes(cache),
    attach: (exchange) =>
      exchange.localType || exchange.parent ? undefined : new CacheHooks(exchange, cache),
    close: () => cache.close(),
  };
}

class CacheHooks implements RequestHooks {
  readonly #exchange: Exchange;
  readonly #cache: ResponseCache;
  #use: CacheUse | undefined;
  #report: CacheReport = {};

  constructor(exchange: Exchange, cache: ResponseCache) {
    this.#exchange = exchange;
    this.#cache = cache;
  }

  get mayBypass(): 'spend' | undefined {
    const { context, services } = this.#exchange;
    return context.headers['x-bf-cache-key'] || services.settings.cache.defaultKey ? 'spend' : undefined;
  }

  /** Not sooner, since an outer feature may set the cache's headers. */
  onBody(body: Buffer | undefined): undefined {
    const { context, services } = this.#exchange;
    if (body) this.#use = cacheUseOf(context.headers, services.settings.cache);
  }

  get needsBody(): boolean {
    return this.#use !== undefined;
  }

  aroundTarget(call: TargetCall, next: (call: TargetCall) => Promise<Outcome>): Promise<Outcome> {
    if (!this.#use) return next(call);
    // An outer feature may have passed over an earlier target's hit.
    this.#report = {};
    const lookup = {
      ...call,
      exchange: this.#exchange,
      cache: this.#cache,
      use: this.#use,
      report: this.#report,
    };
    return withCache(lookup, () => next(call));
  }

  onEvents(events: string): void {
    this.#report.copyEvents?.(events);
  }

  addHeaders(headers: OutgoingHttpHeaders): void {
    if (!this.#report.debug) return;
    const { cache_hit: hit, cache_id: id, hit_type: type } = this.#report.debug;
    headers['x-bifrost-cache-hit'] = String(hit);
    headers['x-bifrost-cache-id'] = id;
    if (type) headers['x-bifrost-cache-hit-type'] = type;
  }

  replyFields(attempt: Attempt | undefined) {
    return attempt && { cache_debug: this.#report.debug };
  }

  logFields(): Pick<LogEntry, 'cache'> {
    return { cache: this.#report.hit };
  }
}
