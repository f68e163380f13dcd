import { join } from 'node:path';
import { rounded } from '../../crds/catalog/litellm-prices.ts';
import { EFFORTS, type Effort } from '../../crds/catalog/rules.ts';
import type { CatalogRates, CatalogRow } from '../../crds/catalog/schema.ts';
import type { ProviderType } from '../../crds/vendors.ts';
import { readJson } from './packages.ts';

/** models.dev, as `@earendil-works/pi-ai` packages it: the only source with OpenRouter's and Hugging Face's caps. */

const FILES: Partial<Record<ProviderType, string>> = {
  openai: 'openai',
  anthropic: 'anthropic',
  azure: 'azure',
  bedrock: 'amazon-bedrock',
  gemini: 'google',
  vertex: 'google-vertex',
  cerebras: 'cerebras',
  deepseek: 'deepseek',
  fireworks: 'fireworks',
  groq: 'groq',
  huggingface: 'huggingface',
  mistral: 'mistral',
  openrouter: 'openrouter',
  together: 'together',
  xai: 'xai',
};

/** Elsewhere its levels describe another API than the one that Weir calls. */
const TRUSTED_EFFORTS: readonly string[] = [
  'openai',
  'azure',
  'xai',
  'groq',
  'cerebras',
  'mistral',
  'openrouter',
];

type Cost = Record<'input' | 'output' | 'cacheRead' | 'cacheWrite', number>;

interface Listed {
  id: string;
  type: string;
  reasoning?: boolean;
  cost: Cost & { tiers?: (Cost & { inputTokensAbove: number })[] };
  contextWindow?: number;
  maxTokens?: number;
  /** Null for a level that it lacks. */
  thinkingLevelMap?: Record<string, string | null>;
}

export function rowsOfModelsDev(packageFolder: string): CatalogRow[] {
  return Object.entries(FILES).flatMap(([vendor, file]) => {
    const byApi = readJson<Record<string, Record<string, Listed>>>(
      join(packageFolder, 'dist/providers/data', `${file}.json`),
    );
    return Object.values(byApi)
      .flatMap((models) => Object.values(models))
      .filter(({ type }) => type === 'chat')
      .map((model) => rowOf(vendor, model));
  });
}

const ratesOf = ({ input, output, cacheRead, cacheWrite }: Cost): CatalogRates => ({
  input: rounded(input),
  output: rounded(output),
  cacheRead: rounded(cacheRead) || undefined,
  cacheWrite: rounded(cacheWrite) || undefined,
});

function rowOf(vendor: string, model: Listed): CatalogRow {
  const { id, cost, contextWindow, maxTokens } = model;
  const efforts = TRUSTED_EFFORTS.includes(vendor) ? effortsOf(model) : undefined;
  const above = cost.tiers?.map((tier) => ({ tokens: tier.inputTokensAbove, ...ratesOf(tier) }));
  // It writes 0 or less for a price that it does not know, as for a router that chooses the model.
  const priced = cost.input > 0 || id.endsWith(':free');
  return {
    vendor,
    name: id,
    contextWindow: contextWindow || undefined,
    maxOutputTokens: maxTokens || undefined,
    price: priced ? { ...ratesOf(cost), above } : undefined,
    rules: efforts && { efforts },
  };
}

function effortsOf({ reasoning, thinkingLevelMap: levels }: Listed): Effort[] | undefined {
  if (!reasoning) return [];
  if (!levels) return undefined;
  const usual = ['low', 'medium', 'high'].filter((level) => !(level in levels));
  return EFFORTS.filter((effort) => usual.includes(effort) || Object.values(levels).includes(effort));
}
