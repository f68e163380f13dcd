import { compile } from '../../crds/compile/compile.ts';
import { withInheritedNeeds } from '../../crds/snapshot-needs.ts';
import { budget, grant, keyWithToken, providerAt, rule } from './resources.ts';

export const LATER_NEED = 'from-a-later-release';

/**
 * A snapshot as a later release would compile it. The key "plain" has nothing new. "own", the Budget on
 * "budgeted", the rule for "routed" and the Provider "novel" each have something that no gateway knows yet.
 */
export function laterSnapshot(baseUrl, namespace = 'weir', names = ['plain', 'own', 'budgeted', 'routed']) {
  const objects = [
    providerAt('p', baseUrl),
    providerAt('novel', baseUrl),
    names.map((name) => keyWithToken(name, { providers: [grant('*')] })),
    budget('per-user', { target: { virtualKey: 'budgeted' }, limits: [{ usd: 5, per: '1d' }] }),
    rule('by-user', { scope: { virtualKey: 'routed' }, targets: [{ provider: 'p', model: 'm' }] }),
  ]
    .flat(9)
    .map((object) => ({ ...object, metadata: { ...object.metadata, namespace } }));
  const secrets = objects.filter(({ kind }) => kind === 'Secret');
  const { snapshot } = compile({
    namespace,
    resources: objects.filter(({ kind }) => kind !== 'Secret'),
    tenants: new Map(),
    secretData(_namespace, name) {
      const { stringData } = secrets.find(({ metadata }) => metadata.name === name);
      return Object.fromEntries(Object.entries(stringData).map(([key, value]) => [key, btoa(value)]));
    },
  });
  const add = (entries, name, fields) =>
    entries.map((entry) => (entry.name === name ? { ...entry, ...fields, needs: [LATER_NEED] } : entry));
  const { providers, virtualKeys, ...config } = snapshot.config;
  const budgets = add(config.budgets, 'per-user', { each: 'user' });
  const rules = add(config.rules, 'by-user', { when: 'user == "ada"' });
  return {
    ...snapshot,
    config: {
      providers: add(providers, 'novel', { type: 'novel' }),
      virtualKeys: withInheritedNeeds(add(virtualKeys, 'own', { hours: [9, 17] }), [...budgets, ...rules]),
      budgets,
      rules,
      laterKind: [{ name: 'ignored' }],
    },
  };
}
