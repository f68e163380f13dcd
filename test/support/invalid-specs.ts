import { budget, grant, provider, providerKey, rule, virtualKey } from './resources.ts';

const limits = [{ usd: 1, per: '1d' }];
const withLimit = (limit) => budget('x', { target: {}, limits: [limit] });
const withGrant = (fields) => virtualKey('x', { providers: [grant('p', fields)] });
const targets = [{ provider: 'p' }];

/** Resources that both the API server and "weir validate" must refuse, with the field that each must name. */
export const INVALID = [
  ['an unknown provider type', provider('x', { type: 'opnai' }), 'spec.type'],
  ['a misspelt field', provider('x', { type: 'openai', baseURL: 'https://a.example' }), 'spec.baseURL'],
  ['a URL without a scheme', provider('x', { type: 'openai', baseUrl: 'api.openai.com' }), 'spec.baseUrl'],
  [
    'a URL with a password',
    provider('x', { type: 'openai', baseUrl: 'https://u:p@a.example' }),
    'spec.baseUrl',
  ],
  [
    'a URL with a query',
    provider('x', { type: 'openai', baseUrl: 'https://a.example/?key=1' }),
    'spec.baseUrl',
  ],
  ['a mock with a URL', provider('x', { type: 'mock', baseUrl: 'https://a.example' }), 'spec'],
  ['a timeout without a unit', provider('x', { type: 'openai', timeout: '30' }), 'spec.timeout'],
  [
    'a price with only input',
    provider('x', { type: 'openai', models: [{ name: 'm', price: { input: 1 } }] }),
    'spec.models[0].price',
  ],
  [
    'an empty price',
    provider('x', { type: 'openai', models: [{ name: 'm', price: {} }] }),
    'spec.models[0].price',
  ],
  ['a Hub for another vendor', provider('x', { type: 'openai', hubUrl: 'https://a.example' }), 'spec'],
  ['MCP fields for a vendor', provider('x', { type: 'openai', mcp: {} }), 'spec'],
  ['retries of tools', provider('x', { type: 'mcp', retries: { max: 1 } }), 'spec'],
  ['a local MCP command', provider('x', { type: 'mcp', baseUrl: 'npx server' }), 'spec.baseUrl'],
  [
    'a credential in Host',
    provider('x', { type: 'mcp', mcp: { credentialHeader: 'Host' } }),
    'spec.mcp.credentialHeader',
  ],
  ['a timeout of zero', provider('x', { type: 'openai', timeout: '0s' }), 'spec.timeout'],
  [
    'a model declared twice',
    provider('x', { type: 'mock', models: [{ name: 'a' }, { name: 'a' }] }),
    'spec.models[1]',
  ],
  [
    'half a price for tokens beside one for images',
    provider('x', { type: 'mock', models: [{ name: 'a', price: { output: 1, image: 1 } }] }),
    'spec.models[0].price',
  ],
  [
    'a header that Weir sets',
    provider('x', { type: 'openai', headers: { 'X-Api-Key': 'k' } }),
    'spec.headers',
  ],
  ['a CA bundle that is no PEM', provider('x', { type: 'openai', caBundle: 'ca.crt' }), 'spec.caBundle'],
  [
    'a region that is a host',
    providerKey('x', { provider: 'p', models: [], aws: { region: 'evil.example/' } }),
    'spec.aws.region',
  ],
  ['a key without a model list', providerKey('x', { provider: 'p' }), 'spec.models'],
  ['a negative weight', providerKey('x', { provider: 'p', models: [], weight: -1 }), 'spec.weight'],
  [
    'a Secret in another namespace',
    providerKey('x', { provider: 'p', models: [], secretRef: { name: 's', key: 'k', namespace: 'o' } }),
    'spec.secretRef.namespace',
  ],
  ['a virtual key without providers', virtualKey('x', {}), 'spec.providers'],
  ['a grant without keys', withGrant({ keys: undefined }), 'spec.providers[0].keys'],
  ['* beside a name', withGrant({ models: ['*', 'a'] }), 'spec.providers[0].models'],
  ['a model listed twice', withGrant({ models: ['a', 'a'] }), 'spec.providers[0].models[1]'],
  ['a provider granted twice', virtualKey('x', { providers: [grant('p'), grant('p')] }), 'spec.providers[1]'],
  ['an expiry that is no time', virtualKey('x', { providers: [], expiresAt: 'tomorrow' }), 'spec.expiresAt'],
  [
    'rotation of a brought token',
    virtualKey('x', { providers: [], secretRef: { name: 's' }, rotation: { every: '1d' } }),
    'spec',
  ],
  [
    'rotation every 0 s',
    virtualKey('x', { providers: [], rotation: { every: '0s' } }),
    'spec.rotation.every',
  ],
  ['a Budget without a target', budget('x', { limits }), 'spec.target'],
  ['a Budget without limits', budget('x', { target: {}, limits: [] }), 'spec.limits'],
  ['dollars as text', withLimit({ usd: '$5', per: '1d' }), 'spec.limits[0].usd'],
  ['two units in a limit', withLimit({ usd: 1, tokens: 1, per: '1d' }), 'spec.limits[0]'],
  ['a limit without a window', withLimit({ usd: 1 }), 'spec.limits[0]'],
  ['concurrency with a window', withLimit({ concurrent: 1, per: '1d' }), 'spec.limits[0]'],
  ['a window under 30 s', withLimit({ usd: 1, per: '29s' }), 'spec.limits[0].per'],
  ['a window over a year', withLimit({ usd: 1, per: '366d' }), 'spec.limits[0].per'],
  ['a window in words', withLimit({ usd: 1, per: 'month' }), 'spec.limits[0].per'],
  [
    'the same limit twice',
    budget('x', { target: {}, limits: [...limits, { usd: 2, per: '1d' }] }),
    'spec.limits',
  ],
  ['an unknown time zone', budget('x', { target: {}, limits, timeZone: 'Asia/Tokio' }), 'spec.timeZone'],
  ['an offset for a time zone', budget('x', { target: {}, limits, timeZone: '+09:00' }), 'spec.timeZone'],
  ['two scopes', rule('x', { scope: { team: 'a', customer: 'b' }, targets }), 'spec.scope'],
  ['a rule without targets', rule('x', { targets: [] }), 'spec.targets'],
  ['only weights of 0', rule('x', { targets: [{ provider: 'p', weight: 0 }] }), 'spec.targets'],
  ['a key without its provider', rule('x', { targets: [{ key: 'k' }] }), 'spec.targets[0]'],
  ['an empty fallback', rule('x', { targets, fallbacks: [{}] }), 'spec.fallbacks[0]'],
  ['a pattern among the models of a rule', rule('x', { models: ['gpt-*'], targets }), 'spec.models[0]'],
  ['a space in the model of a rule', rule('x', { models: ['a b'], targets }), 'spec.models[0]'],
].map(([name, resource, field]) => ({ name, resource, field }));

/** At the edges of what both must accept. */
export const VALID = [
  provider('edge', {
    type: 'openai-compatible',
    baseUrl: 'http://[::1]:8000/v1/',
    timeout: '1ms',
    headers: { 'X-Title': 'A shop' },
    retries: { backoff: '0s' },
  }),
  providerKey('edge', { provider: 'edge', models: [], weight: 0.25 }),
  virtualKey('edge', {
    providers: [],
    team: 'A_b.c',
    expiresAt: '2030-01-01T09:00:00+09:00',
    rotation: { overlap: '0s' },
  }),
  budget('edge', {
    target: { models: ['regex:gpt-4.*', 'a/b'] },
    timeZone: 'America/Argentina/Buenos_Aires',
    limits: [
      { usd: 0, per: '30s' },
      { usd: 9_000_000, per: '1Y' },
      { tokens: 1, per: '1Y' },
      { requests: 1, per: '12M' },
      { concurrent: 0 },
    ],
  }),
  rule('edge', {
    scope: {},
    priority: -1,
    models: ['a/b:1'],
    targets: [{ weight: 0 }, { model: 'a', weight: 2 }],
  }),
];
