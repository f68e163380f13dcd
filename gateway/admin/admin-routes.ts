import type { FastifyInstance } from 'fastify';
import { qualifiedName } from '../../crds/resource.ts';
import { CsvFile } from '../base/csv.ts';
import { badRequest, GatewayError, NOT_CONFIGURED } from '../base/errors.ts';
import type { Config } from '../config/config.ts';
import type { GatewayState } from '../server/gateway-state.ts';
import { serveInference } from '../server/routes.ts';
import type { AdminGuard } from './admin-guard.ts';
import { allowancePage } from './allowance-page.ts';
import { budgetPage } from './budget-page.ts';
import { addConsole } from './console/serve.ts';
import { isPaged, listPage } from './list-page.ts';
import { addLogRoutes } from './log-routes.ts';
import { queryOf } from './query.ts';
import { inRunOrder, providerViews, ruleViews, virtualKeyViews } from './resource-views.ts';
import { scraper } from './scrape.ts';
import { sendCsv } from './send-csv.ts';
import { addSessionRoutes } from './session-routes.ts';

/** The kind that a path under `/api` is about. The first match counts. */
const KINDS: [RegExp, string][] = [
  [/virtual-keys|teams|customers/, 'virtualkey'],
  [/\/keys/, 'providerkey'],
  [/providers|mcp/, 'provider'],
  [/budgets|rate-limits|model-configs/, 'budget'],
  [/rules/, 'routingrule'],
];

function readOnly(url: string): GatewayError {
  const kind = KINDS.find(([pattern]) => pattern.test(url.split('?', 1)[0] ?? ''))?.[1];
  const way = kind
    ? `Use "kubectl edit ${kind} NAME", "kubectl apply -f FILE" or "kubectl delete ${kind} NAME".`
    : 'Change resources with "kubectl apply -f FILE", and the rest in the settings file.';
  return new GatewayError(405, 'read_only', `This API only reads. ${way}`);
}

function found<T>(item: T | undefined, kind: string): T {
  if (item === undefined) throw new GatewayError(404, 'not_found_error', `There is no such ${kind}.`);
  return item;
}

function addResourceRoutes(api: FastifyInstance, state: GatewayState): void {
  const config = (): Config => {
    if (!state.config) throw NOT_CONFIGURED;
    return state.config;
  };
  const providers = () => providerViews(config(), state.services);
  const provider = (name: string) =>
    found(
      providers().find((view) => view.name === name),
      'Provider',
    );
  const keys = () => virtualKeyViews(config().snapshot.config);
  const rules = () => ruleViews(config().snapshot.config);
  const named = <T extends { id: string; name: string }>(views: T[], id: string) =>
    views.find((view) => view.id === id) ?? views.find((view) => view.name === id);
  type ByName = { Params: { name: string } };
  type ById = { Params: { '*': string } };

  api.get('/api/budgets', (request) =>
    budgetPage(config().snapshot.config, state.services.ledger, queryOf(request)),
  );
  for (const path of ['/api/budgets/:name/allowances', '/api/budgets/:namespace/:name/allowances'])
    api.get<{ Params: { namespace?: string; name: string } }>(path, (request) => {
      const { namespace, name } = request.params;
      const { config: resources } = config().snapshot;
      const matches = resources.budgets.filter(
        (budget) => budget.name === name && budget.namespace === (namespace ?? budget.namespace),
      );
      if (matches.length > 1)
        throw badRequest(`Several Budgets have this name. Write ${matches.map(qualifiedName).join(' or ')}.`);
      return allowancePage(resources, state.services.ledger, found(matches[0], 'Budget'), queryOf(request));
    });
  api.get('/api/providers', () => ({ providers: providers() }));
  api.get<ByName>('/api/providers/:name', ({ params }) => provider(params.name));
  api.get<ByName>('/api/providers/:name/keys', ({ params }) => ({ keys: provider(params.name).keys }));
  api.get('/api/governance/virtual-keys', (request) => {
    const resources = config().snapshot.config;
    const { items, pagination } = listPage(resources.virtualKeys, queryOf(request), (key) => [
      key.team,
      key.customer,
    ]);
    return { virtual_keys: virtualKeyViews({ ...resources, virtualKeys: items }), pagination };
  });
  api.get<ById>('/api/governance/virtual-keys/*', ({ params }) => ({
    virtual_key: found(named(keys(), params['*']), 'VirtualKey'),
  }));
  for (const path of ['/api/routing/rules', '/api/governance/routing-rules']) {
    api.get(path, (request) => {
      const query = queryOf(request);
      const { items, pagination } = listPage(
        isPaged(query) ? inRunOrder(rules()) : rules(),
        query,
        ({ scope }) => Object.values(scope),
      );
      return { rules: items, pagination };
    });
    api.get<ById>(`${path}/*`, ({ params }) => ({ rule: found(named(rules(), params['*']), 'RoutingRule') }));
  }
}

export function addAdminRoutes(app: FastifyInstance, state: GatewayState, guard: AdminGuard): void {
  const scrape = scraper(state);
  app.get('/metrics', (_request, reply) => {
    reply.type('text/plain; version=0.0.4; charset=utf-8');
    return scrape();
  });
  addConsole(app);
  addSessionRoutes(app, state, guard);

  // Every route in this scope is guarded, whoever adds it.
  app.register(async (api) => {
    api.addHook('onRequest', async ({ raw }, reply) => {
      reply.headers({ 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
      await guard.check(raw);
    });
    addResourceRoutes(api, state);
    addLogRoutes(api, state);
    for (const { method, url, answer } of state.features.adminRoutes)
      api.route<{ Params: Record<string, string> }>({
        method,
        url,
        async handler(request, reply) {
          const body = await answer(request.params, queryOf(request));
          return body instanceof CsvFile ? sendCsv(reply, body) : body;
        },
      });
    // The console may be on a port that has no inference routes.
    api.post('/api/playground', (request, reply) =>
      serveInference(state, request, reply, '/v1/chat/completions'),
    );
    api.get('/api/playground/models', (request, reply) =>
      serveInference(state, request, reply, '/v1/models'),
    );
    api.get('/ws', () => {
      throw new GatewayError(426, 'invalid_request_error', 'This route takes a WebSocket.');
    });
    api.get('/api/*', (_request, reply) => reply.callNotFound());
    api.route({
      method: ['POST', 'PUT', 'PATCH', 'DELETE'],
      url: '/api/*',
      handler({ url }, reply) {
        reply.header('allow', 'GET, HEAD');
        throw readOnly(url);
      },
    });
  });
}
