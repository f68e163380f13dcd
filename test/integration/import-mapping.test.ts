import { compileCondition } from '../../crds/condition.ts';
import { config, imported, key } from '../support/bifrost/imported.ts';

const withProviders = (providers, governance = {}) => config(governance, { providers });
const withClient = (fields) =>
  config(
    {},
    {
      mcp: {
        client_configs: [
          { name: 'tools', connection_type: 'http', connection_string: 'http://127.0.0.1:2/mcp', ...fields },
        ],
      },
    },
  );

describe('names', () => {
  const ids = ['A_B', 'a b', 'a-b', '東京', '大阪', 'Zoë', 'x'.repeat(300), 'weir-snapshot', 'no', '0o7'];
  const namesOf = (list) =>
    imported(config({ virtual_keys: list.map((id) => ({ id })) })).names('VirtualKey');

  test('are valid and distinct, and a valid id keeps its own', () => {
    const hashed = (start) => expect.stringMatching(new RegExp(`^${start}-[0-9a-f]{6}$`));
    const names = namesOf(ids);
    expect(names).toEqual([
      ...[hashed('a-b'), hashed('a-b'), 'a-b', 'virtual-key', hashed('virtual-key'), 'zoe'],
      ...['x'.repeat(54), hashed('weir-snapshot'), 'no', '0o7'],
    ]);
    expect(new Set(names).size).toBe(ids.length);
    expect(namesOf(ids.slice(0, 3).reverse())).toEqual(names.slice(0, 3).reverse());
  });

  test("a copied token's Secret does not take the place of a minted one", () => {
    const { names } = imported(config({ virtual_keys: [{ id: 'a', value: 'sk-bf-a' }, { id: 'a-token' }] }));
    expect(names('Secret')).toEqual([expect.stringMatching(/^a-token-./)]);
  });

  const teams = [
    { id: 'ML_Ops!', name: 'Machine Learning' },
    { id: 'ml-ops', name: 'Operations' },
    { id: 'web', name: 'ml-ops' },
  ];
  test.each([
    'team_id == "ML_Ops!"',
    "'ML_Ops!' != team_id",
    'team_name == "ml-ops"',
    'team_name == "web"',
    'team_name in ["Operations", "Machine Learning"]',
    '!team_name.startsWith("Ma") && team_id != ""',
    'team_id.matches(r"^ML_\\w+")',
    'team_name.lowerAscii() == "operations"',
    'team_id == "ML_" + "Ops!"',
    'headers["team_id"] == team_name // team_id == "web"',
  ])('%s holds for the same teams as before', (before) => {
    const rule = { id: 'r', cel_expression: before, targets: [{ model: 'm', weight: 1 }] };
    const keys = [...teams.map(({ id }, index) => ({ id: `k${index}`, team_id: id })), { id: 'alone' }];
    const { specs } = imported(config({ teams, virtual_keys: keys, routing_rules: [rule] }));
    const headers = new Map([['team_id', 'Operations']]);
    const holds = (when, team_id = '', team_name = '') =>
      compileCondition(when).evaluate({ team_id, team_name, headers });
    expect(specs('VirtualKey').map(({ team }) => holds(specs('RoutingRule')[0].when, team, team))).toEqual(
      [...teams, {}].map(({ id, name }) => holds(`${before}\n`, id, name)),
    );
  });
});

describe('secrets', () => {
  const network = (network_config) => withProviders({ openai: { keys: [key('main')], network_config } });
  const SECRET = 'q7Zp2Lm9Xc4Vb8Nw1';

  test.each([
    ['a header by its name', network({ extra_headers: { 'X-Auth': 'hunter' } }), 'hunter'],
    ['a header by its value', network({ extra_headers: { 'X-Site': SECRET } }), SECRET],
    ['a password in a URL', network({ base_url: 'http://me:hunter@127.0.0.1' }), 'hunter'],
    ['a query', withClient({ connection_string: 'http://127.0.0.1/mcp?key=hunter' }), 'hunter'],
    ['a path', withClient({ connection_string: `http://127.0.0.1/${SECRET}/mcp` }), SECRET],
    ['a second MCP credential', withClient({ headers: { 'x-key': 'env.A', 'x-token': 'hunter' } }), 'hunter'],
    [
      'a token in a rule',
      config({
        virtual_keys: [{ id: 'a', value: 'sk-bf-hunter' }],
        routing_rules: [{ id: 'r', cel_expression: 'params.k == "sk-bf-hunter"', model: 'm' }],
      }),
      'hunter',
    ],
  ])('%s is reported, and appears nowhere', (_name, input, secret) => {
    const { manifests, notes } = imported(input);
    expect(notes).toMatch(/^Not carried over:/);
    expect(manifests + notes).not.toContain(secret);
  });

  test('an address from the environment is copied only with --publish', () => {
    const input = withProviders({
      ollama: { keys: [{ models: ['*'], ollama_key_config: { url: 'env.URL' } }] },
    });
    const env = { URL: 'http://127.0.0.1:11434' };
    const refused = imported(input, {}, env);
    expect(refused.specs('ProviderKey')).toEqual([]);
    expect(refused.notes).toMatch(/providers\.ollama\.keys\[0\]: .* --publish URL\./);
    expect(imported(input, { publish: ['URL'] }, env).specs('ProviderKey')[0].baseUrl).toBe(env.URL);
    expect(() => imported(input, { publish: ['URL'] })).toThrow('URL is not set');
  });

  test('a Secret that needs the environment is left to a command, which shows no value', () => {
    const azure_key_config = {
      endpoint: 'http://127.0.0.1:1',
      tenant_id: { value: '', env_var: 'env.TENANT', from_env: true },
      client_id: 'vault.apps/id',
      client_secret: 'hunter',
    };
    const input = withProviders({ azure: { keys: [{ id: 'az', models: ['*'], azure_key_config }] } });
    const { all, notes } = imported(input, { namespace: 'ai' });
    expect(all('Secret')).toEqual([]);
    expect(all('ProviderKey')[0].metadata.namespace).toBe('ai');
    expect(notes).toMatch(/client_secret: .* Export its value as BIFROST_AZURE_CLIENT_SECRET\./);
    expect(notes.split('\n').slice(-4)).toEqual([
      '  kubectl create secret generic bifrost-env-az-credential -n ai \\',
      '    --from-literal=AZURE_TENANT_ID="${TENANT:?}" \\',
      '    --from-literal=AZURE_CLIENT_ID="${BIFROST_AZURE_CLIENT_ID:?}" \\',
      '    --from-literal=AZURE_CLIENT_SECRET="${BIFROST_AZURE_CLIENT_SECRET:?}"',
    ]);
  });

  test('a Vertex key keeps its project, region and service account', () => {
    const account = JSON.stringify(
      { type: 'service_account', client_email: 'a@b', private_key: 'c' },
      null,
      1,
    );
    const vertex_key_config = { project_id: 'shop', region: 'us-east1', auth_credentials: account };
    const { all, specs } = imported(
      withProviders({ vertex: { keys: [{ models: ['*'], vertex_key_config }] } }),
    );
    expect(specs('ProviderKey')[0].gcp).toEqual({ project: 'shop', location: 'us-east1' });
    expect(atob(all('Secret')[0].data.apiKey)).toBe(account);
  });
});

describe('never granting more', () => {
  const limited = (limit, ids = ['a']) =>
    config({
      rate_limits: [{ id: 'r', ...limit }],
      virtual_keys: ids.map((id) => ({ id, rate_limit_id: 'r' })),
    });

  test.each([
    ['10s', ['a'], [{ requests: 9, per: '30s' }]],
    ['24h', ['a'], [{ requests: 9, per: '24h' }]],
    ['86400000ms', ['a'], [{ requests: 9, per: '24h' }]],
    ['2Y', ['a'], [{ requests: 4, per: '365d' }]],
    ['1h', ['a', 'b'], Array(2).fill({ requests: 4, per: '1h' })],
  ])('9 requests per %s for %j', (per, ids, limits) => {
    const { specs } = imported(limited({ request_max_limit: 9, request_reset_duration: per }, ids));
    expect(specs('Budget').flatMap((spec) => spec.limits)).toEqual(limits);
  });

  test.each([
    [{}, { usd: 5, per: '1Q' }, false],
    [{ calendar_aligned: true, reset_config: { quarter_start_month: 4 } }, { usd: 5, per: '1Q' }, true],
    [{ calendar_aligned: true, reset_config: { quarter_start_month: 2 } }, { usd: 5, per: '1Q' }, false],
    [{ override_mode: 'forever', override_amount: 2 }, { usd: 7, per: '1Q' }, false],
    [{ override_mode: 'cycles', override_amount: 2 }, { usd: 5, per: '1Q' }, false],
  ])('a quarterly budget with %j', (fields, limit, calendarAligned) => {
    const budgets = [{ id: 'b', max_limit: 5, reset_duration: '1Q', team_id: 't', ...fields }];
    expect(imported(config({ teams: [{ id: 't' }], budgets })).specs('Budget')).toEqual([
      { target: { team: 't' }, enforcement: 'soft', limits: [limit], calendarAligned },
    ]);
  });

  test("a key's alignment covers its providers' limits", () => {
    const provider_configs = [{ provider: 'openai', budgets: [{ max_limit: 1, reset_duration: '1d' }] }];
    const { specs } = imported(
      config({ virtual_keys: [{ id: 'a', calendar_aligned: true, provider_configs }] }),
    );
    expect(specs('Budget')).toMatchObject([
      { target: { virtualKey: 'a', provider: 'openai' }, calendarAligned: true },
    ]);
  });

  const grant = (fields) => ({
    virtual_keys: [{ id: 'a', provider_configs: [{ provider: 'openai', ...fields }] }],
  });
  test.each([
    [{ virtual_keys: [{ id: 'a', budget_id: 'gone' }] }, 'budget_id: The file has no limit with this id'],
    [
      { budgets: [{ max_limit: 1, reset_duration: '1d', provider_config_id: 3 }] },
      'provider_config_id: No entry',
    ],
    [limited({ token_max_limit: 1 }).governance, 'token_reset_duration: Write a duration'],
    [grant({ blacklisted_models: ['regex:('] }), 'blacklisted_models[0]: Write a shorter or a valid'],
    [grant({ allowed_models: ['*', 'a'] }), 'allowed_models: Bifrost refuses "*" beside'],
    [grant({ allowed_models: Array.from({ length: 513 }, (_, n) => `m${n}`) }), 'at most 512 items'],
    [{ virtual_keys: [{ id: 'a' }, { id: 'a' }] }, '[1].id: This id is in use'],
    [
      { virtual_keys: ['a', 'b'].map((id) => ({ id, value: 'env.T' })) },
      '[1].value: Another key has this token',
    ],
  ])('case %# stops the import', (governance, message) => {
    expect(() => imported(config(governance))).toThrow(message);
  });

  test('a v1.4 list of keys that are all gone allows none', () => {
    const { specs } = imported(config(grant({ allowed_keys: ['gone'] }), { version: 1 }));
    expect(specs('VirtualKey')[0].providers[0].keys).toEqual([]);
  });

  test('a restriction that Weir cannot keep shuts access, unless --allow-wider is passed', () => {
    const custom_provider_config = { base_provider_type: 'openai', allowed_requests: { embedding: true } };
    const input = withProviders(
      { search: { keys: [key('main')], custom_provider_config } },
      {
        virtual_keys: [
          { id: 'a', team_id: 'unlisted' },
          { id: 'b', business_unit_id: 'u' },
        ],
      },
    );
    const outcome = ({ names, specs }) => [
      names('ProviderKey'),
      specs('VirtualKey').map(({ active }) => active),
    ];
    expect(outcome(imported(input))).toEqual([[], [false, false]]);
    expect(imported(input).notes.match(/--allow-wider/g)).toHaveLength(3);
    expect(outcome(imported(input, { allowWider: true }))).toEqual([['main'], [undefined, undefined]]);
  });

  test('an alias is served only by the keys that gave it that meaning', () => {
    const keys = [
      key('first', { aliases: { fast: 'small' } }),
      key('same', { aliases: { FAST: 'small' } }),
      key('other', { aliases: { fast: 'tiny' } }),
      key('plain', { models: ['small'] }),
    ];
    const { specs, notes } = imported(withProviders({ openai: { keys } }));
    expect(specs('Provider')[0].models).toEqual([{ name: 'fast', upstream: 'small' }]);
    expect(specs('ProviderKey').map(({ blockedModels = [] }) => blockedModels)).toEqual([
      [],
      [],
      ['fast'],
      ['fast'],
    ]);
    expect(notes).toContain('keys[2].aliases.fast: Another key has another model');
  });
});

describe('rules', () => {
  const withRule = (fields) => imported(config({ routing_rules: [{ id: 'r', model: 'm', ...fields }] }));

  test.each([
    [{ scope: 'team', scope_id: 'gone' }, 'Its scope is no'],
    [{ scope: 'user', scope_id: 'u' }, 'Its scope is no'],
    [{ cel_expression: 'user_id == "u"' }, 'Unknown variable "user_id"'],
    [{ cel_expression: 'headers["X-BF-VK"] != ""' }, 'never see credentials'],
    [{ targets: [{ provider: 'openai', key_id: 'gone', weight: 1 }] }, 'No target'],
  ])('one with %j is left out', (fields, reason) => {
    const { specs, notes } = withRule(fields);
    expect(specs('RoutingRule')).toEqual([]);
    expect(notes).toMatch(new RegExp(`routing_rules\\[0\\]: .*${reason}`));
  });

  test('one that Bifrost could not compile does not start to match', () => {
    expect(withRule({ cel_expression: 'request.model == "a"' }).specs('RoutingRule')[0].enabled).toBe(false);
  });

  test('a test for a provider that is not imported is pointed out', () => {
    expect(withRule({ cel_expression: "provider=='groq'" }).notes).toContain('Weir will not have');
    expect(withRule({ cel_expression: "provider=='openai'" }).notes).not.toContain('Weir will not have');
  });

  test('fallbacks are read in each of their forms', () => {
    const fallbacks = ['openai', 'openai/', 'openai/a/b', { provider: 'openai', key_id: 'main' }, 'gone/a'];
    const { specs, notes } = withRule({ fallbacks });
    expect(specs('RoutingRule')[0].fallbacks).toEqual([
      { provider: 'openai' },
      { provider: 'openai' },
      { provider: 'openai', model: 'a/b' },
      { provider: 'openai', key: 'main' },
    ]);
    expect(notes).toContain('fallbacks[4]: Its provider is not in the file.');
  });

  test("equal priorities keep the file's order", () => {
    const routing_rules = ['z', 'a', 'm'].map((id) => ({ id, model: 'm', priority: id === 'm' ? 1 : 0 }));
    const { specs } = imported(config({ routing_rules }));
    expect(specs('RoutingRule').map(({ priority }) => priority)).toEqual([0, 1, 2]);
  });
});

test("a price for every provider goes to those that have the model, and a provider's own wins", () => {
  const override = (usd, fields) => ({
    pattern: 'gpt-4o',
    pricing_patch: JSON.stringify({ input_cost_per_token: usd, output_cost_per_token: 0 }),
    ...fields,
  });
  const pricing_overrides = [
    override(3e-7, { scope_kind: 'provider', provider_id: 'azure' }),
    override(1.1e-6),
  ];
  const { specs } = imported(withProviders({ openai: {}, azure: {}, anthropic: {} }, { pricing_overrides }));
  expect(specs('Provider').map(({ models }) => models?.[0].price.input)).toEqual([1.1, 0.3, undefined]);
});
