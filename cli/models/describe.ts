import { stringify } from 'yaml';
import type { Model, Provider } from '../../gateway/providers/provider.ts';

const DECLARED = 'the Provider';

function priceOf(provider: Provider, model: Model) {
  const { declared } = model.pricing;
  if (!declared) return { price: model.belief.price, source: model.belief.sources.price };
  return {
    price: declared,
    source: declared === provider.entry.defaultPrice ? `${DECLARED}'s defaultPrice` : DECLARED,
  };
}

/** YAML, with each fact's source in a comment. */
export function describeModel(provider: Provider, model: Model): string {
  const { belief, rules, defaults } = model;
  const { price, source } = priceOf(provider, model);
  const limit = (fact: 'contextWindow' | 'maxOutputTokens') =>
    [fact, model[fact] ?? 'unknown', model[fact] === belief[fact] ? belief.sources[fact] : DECLARED] as const;
  const facts: (readonly [string, unknown, (string | undefined)?])[] = [
    ['upstream', model.upstream === model.name ? undefined : model.upstream, DECLARED],
    [
      'price',
      price ?? 'unknown',
      price ? `USD per million tokens, from ${source}` : 'so a hard budget refuses it',
    ],
    ['multipliers', belief.multipliers],
    ['fees', belief.fees, 'USD each'],
    limit('contextWindow'),
    limit('maxOutputTokens'),
    ['retires', belief.retires, belief.sources.retires],
    ['rules', Object.keys(rules).length > 0 ? rules : undefined, belief.sources.rules],
    ['defaults', defaults, DECLARED],
  ];
  const lines = facts.flatMap(([name, value, note]) => {
    if (value === undefined) return [];
    const comment = note ? `  # ${note}` : '';
    if (typeof value !== 'object' || value === null) return [`  ${name}: ${value}${comment}`];
    const fields = Object.entries(value).map(
      ([field, item]) => `    ${field}: ${stringify(item, { collectionStyle: 'flow', lineWidth: 0 }).trim()}`,
    );
    return [`  ${name}:${comment}`, ...fields];
  });
  return [`${provider.name}/${model.name}:`, ...lines].join('\n');
}

export function modelTable(providers: Provider[]): string {
  const rows = providers.flatMap((provider) =>
    [...new Set(provider.knownModels(provider.listed.index?.rows.map(({ name }) => name)))].map((name) => {
      const model = provider.model(name);
      const { price, source } = priceOf(provider, model);
      const cells = [
        `${provider.name}/${name}`,
        price?.input,
        price?.output,
        model.contextWindow,
        model.maxOutputTokens,
        source,
      ];
      return cells.map((cell) => String(cell ?? '-'));
    }),
  );
  const all = [['MODEL', 'INPUT $/M', 'OUTPUT $/M', 'WINDOW', 'OUTPUT CAP', 'PRICE FROM'], ...rows];
  const widths =
    all[0]?.map((_title, column) => Math.max(...all.map((row) => row[column]?.length ?? 0))) ?? [];
  return all
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}
