import type { ProviderType } from '../vendors.ts';
import { type LiteLlmRow, numberIn, objectIn, priceIn, surchargesIn } from './litellm-prices.ts';
import { geographyOf, withoutGeography } from './names.ts';
import { EFFORTS, type Effort, type ModelRules } from './rules.ts';
import type { CatalogRow } from './schema.ts';

/** Reads LiteLLM's `model_prices_and_context_window.json`. */

/** By `litellm_provider`. Weir calls only Google's and Anthropic's models on Vertex. */
const VENDORS = new Map<unknown, ProviderType>([
  ...(['openai', 'anthropic', 'azure', 'bedrock', 'cohere', 'gemini', 'cerebras', 'deepseek'] as const).map(
    same,
  ),
  ...(
    ['groq', 'huggingface', 'mistral', 'nebius', 'openrouter', 'parasail', 'perplexity', 'xai'] as const
  ).map(same),
  ['text-completion-openai', 'openai'],
  ['azure_text', 'azure'],
  ['azure_ai', 'azure'],
  ['bedrock_converse', 'bedrock'],
  ['cohere_chat', 'cohere'],
  ['fireworks_ai', 'fireworks'],
  ['fireworks_ai-embedding-models', 'fireworks'],
  ['together_ai', 'together'],
  ['vertex_ai', 'vertex'],
  ['vertex_ai-language-models', 'vertex'],
  ['vertex_ai-embedding-models', 'vertex'],
  ['vertex_ai-anthropic_models', 'vertex'],
]);

function same(type: ProviderType): [string, ProviderType] {
  return [type, type];
}

const TEXT_MODES = ['chat', 'responses', 'completion'];
const OTHER_MODES = [
  'embedding',
  'rerank',
  'image_generation',
  'audio_speech',
  'audio_transcription',
  'video_generation',
  'moderation',
];
const OWN_PREFIX =
  /^(azure|azure_ai|bedrock|cohere|gemini|cerebras|deepseek|groq|huggingface|mistral|nebius|openrouter|parasail|perplexity|xai|fireworks_ai|together_ai|vertex_ai|openai|anthropic)\//;
const AWS_REGION = /^([a-z]{2}(?:-gov)?-[a-z]+-\d)\/([^/]+)$/;
/** Of these vendors, a name with a path is one of LiteLLM's own, for an image size or a kind of contract. */
const FLAT_NAMES: Partial<Record<ProviderType, RegExp>> = {
  openai: /^[^/]+$/,
  azure: /^((us|eu|us-gov)\/)?[^/]+$/,
  bedrock: /^[^/]+$/,
  vertex: /^[^/]+$/,
};

export function rowsOfLiteLlm(table: Record<string, unknown>): CatalogRow[] {
  const rows = new Map<string, CatalogRow>();
  const regional: { region: string; name: string; row: LiteLlmRow }[] = [];
  for (const [id, value] of Object.entries(table)) {
    const row = objectIn(value);
    const vendor = VENDORS.get(row.litellm_provider);
    const mode = String(row.mode ?? 'chat');
    if (!vendor || ![...TEXT_MODES, ...OTHER_MODES].includes(mode)) continue;
    const name = id.replace(OWN_PREFIX, '');
    const [, region, inRegion = ''] = (vendor === 'bedrock' && AWS_REGION.exec(name)) || [];
    if (region) regional.push({ region, name: inRegion, row });
    // Azure's own row comes before Foundry's for the same name.
    const isTwin = row.litellm_provider === 'azure_ai' && Object.hasOwn(table, `azure/${name}`);
    if (FLAT_NAMES[vendor]?.test(name) === false || name.includes('*') || isTwin) continue;
    rows.set(`${vendor} ${name}`, rowOf(vendor, name, { ...row, mode }));
  }
  for (const { region, name, row } of regional) {
    const { tiers: _tiers, ...rates } = priceIn(row) ?? {};
    const price = rows.get(`bedrock ${name}`)?.price;
    if (price && rates.input && (rates.input !== price.input || rates.output !== price.output))
      price.regions = { ...price.regions, [region]: rates };
  }
  for (const { vendor, name } of [...rows.values()]) {
    // A model that has inference profiles is seldom served under its bare id.
    const bare = vendor === 'bedrock' && geographyOf(name) && rows.get(`bedrock ${withoutGeography(name)}`);
    if (bare) bare.unlisted = true;
  }
  return [...rows.values()];
}

function rowOf(vendor: ProviderType, name: string, row: LiteLlmRow): CatalogRow {
  const isText = TEXT_MODES.includes(String(row.mode));
  const isGoogle =
    vendor === 'gemini' || (vendor === 'vertex' && row.litellm_provider !== 'vertex_ai-anthropic_models');
  const count = (value: unknown) =>
    Number.isInteger(value) && Number(value) > 0 ? Number(value) : undefined;
  const rules = isText ? rulesIn(vendor, row, isGoogle) : {};
  const hasRules = Object.keys(rules).length > 0;
  return {
    vendor,
    name,
    kind: isText ? undefined : String(row.mode),
    unlisted: name.startsWith('ft:') || (vendor === 'fireworks' && !name.includes('/')) || undefined,
    retires: /^\d{4}-\d\d-\d\d$/.test(String(row.deprecation_date))
      ? String(row.deprecation_date)
      : undefined,
    contextWindow: count(row.max_input_tokens),
    maxOutputTokens: isText ? count(numberIn(row.max_output_tokens) ?? row.max_tokens) : undefined,
    price: priceIn(row),
    ...surchargesIn(row, isGoogle),
    rules: hasRules ? rules : undefined,
    roughRules: hasRules || undefined,
  };
}

function rulesIn(vendor: ProviderType, row: LiteLlmRow, isGoogle: boolean): ModelRules {
  const flag = (name: string) => (typeof row[name] === 'boolean' ? row[name] : undefined);
  const adaptive = flag('supports_adaptive_thinking');
  const onVertex = row.litellm_provider === 'vertex_ai-anthropic_models';
  const rules: ModelRules = {
    apis: onVertex
      ? ['messages']
      : vendor === 'bedrock'
        ? undefined
        : row.mode === 'responses'
          ? ['responses']
          : row.mode === 'completion'
            ? ['completions']
            : undefined,
    efforts: effortsIn(row),
    thinking: adaptive
      ? flag('supports_legacy_thinking')
        ? ['adaptive', 'budget']
        : ['adaptive']
      : undefined,
    thinksByDefault:
      row.default_reasoning_effort === 'none'
        ? false
        : flag('thinking_always_on') || flag('thinking_on_by_default'),
    // Gemini ignores the parameters that it no longer supports.
    refuses:
      flag('supports_sampling_params') === false && !isGoogle ? ['temperature', 'top_p', 'top_k'] : undefined,
    forcedTools: flag('supports_forced_tool_use') === false ? 'never' : undefined,
    strictTools: flag('bedrock_converse_supports_strict_tools'),
    structuredOutput:
      flag('supports_bedrock_native_structured_output') ?? flag('supports_native_structured_output'),
    prefill: adaptive ? flag('supports_assistant_prefill') : undefined,
    midSystem: flag('supports_mid_conversation_system'),
  };
  return Object.fromEntries(Object.entries(rules).filter(([, value]) => value !== undefined));
}

function effortsIn(row: LiteLlmRow): Effort[] | undefined {
  const levels = row.reasoning_effort_levels;
  if (Array.isArray(levels)) return EFFORTS.filter((effort) => levels.includes(effort));
  const stated = (effort: Effort) => row[`supports_${effort}_reasoning_effort`];
  if (row.supports_reasoning !== true || EFFORTS.every((effort) => stated(effort) === undefined))
    return undefined;
  const canStop = row.supports_adaptive_thinking === true && row.thinking_always_on !== true;
  const usual = ['low', 'medium', 'high', ...(canStop ? ['none'] : [])];
  return EFFORTS.filter((effort) => stated(effort) ?? usual.includes(effort));
}
