import type { CsvFile } from '../base/csv.ts';
import type { Config, VirtualKey } from '../config/config.ts';
import type { Charge, Counter } from '../ledger/ledger.ts';
import type { ClientProtocol, Endpoint, FormEndpoint, RequestContext } from '../protocols/protocol.ts';
import type { Attempt } from './attempt.ts';
import type { Exchange } from './exchange.ts';
import type { RequestHooks } from './hooks.ts';
import type { Caller, ChargeHooks, DeferredCharges, KeyCharge, LateCharge } from './settle/charge-hooks.ts';

/** Something that the gateway could do without. One that is switched off leaves out `attach`, and costs nothing. */
export interface Feature extends ChargeHooks {
  /** Asked before the gateway's own routes. */
  findHandler?(request: RequestLine): Handler | undefined;
  /** Once the caller's key is known. Undefined if the feature has no part in this request. */
  attach?(exchange: Exchange, key: VirtualKey): RequestHooks | undefined;
  /** Served behind the admin login. */
  readonly adminRoutes?: readonly AdminRoute[];
  /** In Prometheus's text format. */
  metrics?(): string;
  onConfig?(config: Config): void;
  /** After the last request. */
  close?(): Promise<void> | void;
}

export interface RequestLine extends RequestContext {
  method: string;
  path: string;
  /** What the gateway would serve it with, if it is a model's route. */
  endpoint: Endpoint | FormEndpoint | undefined;
}

export interface Handler {
  protocol: ClientProtocol;
  run(exchange: Exchange): Promise<void>;
}

export interface AdminRoute {
  method: 'GET' | 'DELETE';
  /** As Fastify writes it, under `/api`. */
  url: string;
  answer(params: Record<string, string | undefined>, query: URLSearchParams): Promise<object | CsvFile>;
}

/** The features of one gateway, in the order in which they nest. */
export class Features implements ChargeHooks {
  deferredCharges: DeferredCharges | undefined;
  readonly #all: Feature[] = [];

  register(feature: Feature): void {
    this.#all.push(feature);
    this.deferredCharges ??= feature.deferredCharges;
  }

  findHandler(request: RequestLine): Handler | undefined {
    for (const feature of this.#all) {
      const handler = feature.findHandler?.(request);
      if (handler) return handler;
    }
    return undefined;
  }

  attach(exchange: Exchange, key: VirtualKey): void {
    for (const feature of this.#all) {
      const hooks = feature.attach?.(exchange, key);
      if (hooks) exchange.hooks.push(hooks);
    }
  }

  onCharge(charge: KeyCharge): Promise<unknown> | undefined {
    let pending: Promise<unknown> | undefined;
    for (const feature of this.#all) {
      const more = feature.onCharge?.(charge);
      if (more) pending = pending ? Promise.all([pending, more]) : more;
    }
    return pending;
  }

  onSettle(caller: Caller, attempt: Attempt, charge: Charge): void {
    for (const feature of this.#all) feature.onSettle?.(caller, attempt, charge);
  }

  onLateCharge(charge: LateCharge): void {
    for (const feature of this.#all) feature.onLateCharge?.(charge);
  }

  onRefusal(counter: Counter): void {
    for (const feature of this.#all) feature.onRefusal?.(counter);
  }

  get adminRoutes(): AdminRoute[] {
    return this.#all.flatMap(({ adminRoutes = [] }) => adminRoutes);
  }

  metrics(): string {
    return this.#all.map((feature) => feature.metrics?.() ?? '').join('');
  }

  onConfig(config: Config): void {
    for (const feature of this.#all) feature.onConfig?.(config);
  }

  async close(): Promise<void> {
    // In order, so that those that hear of charges outlast those that make them.
    for (const feature of this.#all) await feature.close?.();
  }
}
