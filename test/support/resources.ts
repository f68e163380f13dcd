import { stringify } from 'yaml';

/** `name` may be `namespace/name`. */
function metadataOf(name) {
  const [first, second] = name.split('/');
  return second ? { namespace: first, name: second } : { name };
}

const resource =
  (kind) =>
  (name, spec, metadata = {}) => ({
    apiVersion: 'weir.dev/v1alpha1',
    kind,
    metadata: { ...metadataOf(name), ...metadata },
    spec,
  });

export const provider = resource('Provider');
export const providerKey = resource('ProviderKey');
export const virtualKey = resource('VirtualKey');
export const budget = resource('Budget');
export const rule = resource('RoutingRule');

export const secret = (name, stringData) => ({
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: metadataOf(name),
  stringData,
});

export const namespace = (name, labels = {}) => ({
  apiVersion: 'v1',
  kind: 'Namespace',
  metadata: { name, labels },
});

export const grant = (name, fields = {}) => ({ name, models: ['*'], keys: ['*'], ...fields });

export const tokenOf = (name) => `token-of-${name}`;
export const credentialOf = (name) => `credential-of-${name}`;

/** A VirtualKey that brings `tokenOf(name)`, with its Secret. */
export function keyWithToken(name, spec) {
  const secretRef = { name: `${metadataOf(name).name}-token`, key: 'token' };
  return [secret(`${name}-token`, { token: tokenOf(name) }), virtualKey(name, { secretRef, ...spec })];
}

/** A ProviderKey that holds `credentialOf(name)`, with its Secret. */
export const keyWithCredential = (name, spec) => [
  secret(`${name}-credential`, { apiKey: credentialOf(name) }),
  providerKey(name, { secretRef: { name: `${name}-credential`, key: 'apiKey' }, models: ['*'], ...spec }),
];

/** 1,000 nano-USD per input token, 2,000 per output token, 100 per cached one. */
export const MODEL = { name: 'm', maxOutputTokens: 1000, price: { input: 1, output: 2, cacheRead: 0.1 } };

/** A compatible Provider with the model "m" and one key of the same name. */
export const providerAt = (name, baseUrl, spec = {}) => [
  provider(name, { type: 'openai-compatible', baseUrl, models: [MODEL], ...spec }),
  ...keyWithCredential(name, { provider: name }),
];

export const toYaml = (objects) =>
  objects
    .flat(Number.POSITIVE_INFINITY)
    .map((object) => stringify(object, { aliasDuplicateObjects: false, version: '1.1' }))
    .join('---\n');
