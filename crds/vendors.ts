/** `files` includes batches. */
export type Api =
  'completions' | 'responses' | 'embeddings' | 'rerank' | (typeof MEDIA)[number] | 'files' | 'videos';

const MEDIA = ['speech', 'transcription', 'images'] as const;

/** A provider type is data. One that speaks OpenAI's API needs only a row here. */
export interface Vendor {
  /** Decides the wire format, the paths and the way to log in. */
  family: 'openai' | 'azure' | 'anthropic' | 'gemini' | 'vertex' | 'bedrock' | 'cohere';
  baseUrl?: string;
  /** Its id in the price catalog. */
  catalog?: string;
  /** The models of that catalog that it really serves, if not all. */
  serves?: RegExp;
  /** What it has beside chat. */
  apis: readonly Api[];
  /** The share of its prices that a batch pays. */
  batchShare?: number;
  /** Which of OpenAI's `store`, `service_tier` and `prompt_cache_key` it takes. */
  takes?: readonly string[];
  /** Its models are OpenAI's own, so their names say what they take. */
  hostsOpenAi?: boolean;
  /** In Chat Completions, it takes PDFs and audio as well as images. */
  richMedia?: boolean;
  /** In Chat Completions, it takes `cache_control`. */
  cacheControl?: boolean;
  /** The message field in which it wants earlier reasoning back. */
  reasoningField?: 'reasoning_content' | 'reasoning_details';
  /** The models that take `reasoning_effort`, where the others refuse it. */
  effortModels?: RegExp;
  /** It has `json_object`, but no `json_schema`. */
  jsonModeOnly?: boolean;
  /** It refuses a user's message straight after a tool's. */
  noUserAfterTool?: boolean;
  /** The ids of tool calls that it accepts, where that is not the usual. */
  callIds?: RegExp;
  /** Chat Completions parameters that it answers with an error. */
  refuses?: readonly string[];
  quirks?: { outputCapField?: 'max_tokens' | 'max_completion_tokens'; streamOptions?: boolean };
}

const compatible = (baseUrl: string | undefined, rest: Partial<Vendor> = {}): Vendor => ({
  family: 'openai',
  baseUrl,
  apis: [],
  ...rest,
});

const OPENAI: Partial<Vendor> = {
  apis: ['completions', 'responses', 'embeddings', ...MEDIA, 'files', 'videos'],
  batchShare: 0.5,
  hostsOpenAi: true,
  richMedia: true,
};
const TEXT = ['completions', 'embeddings', 'rerank'] as const;
const SERVER: Partial<Vendor> = { apis: [...TEXT, ...MEDIA, 'videos'] };
const LEGACY_CAP: Partial<Vendor> = { quirks: { outputCapField: 'max_tokens' } };

export const VENDORS = {
  openai: compatible('https://api.openai.com/v1', { ...OPENAI, catalog: 'openai' }),
  anthropic: { family: 'anthropic', baseUrl: 'https://api.anthropic.com', catalog: 'anthropic', apis: [] },
  // Its models are deployments, which only the Provider can name.
  azure: compatible(undefined, { ...OPENAI, family: 'azure', catalog: 'azure', serves: /^$/ }),
  bedrock: { family: 'bedrock', catalog: 'aws', serves: /^(?!regional\.)[a-z-]+\./, apis: ['embeddings'] },
  cohere: {
    family: 'cohere',
    baseUrl: 'https://api.cohere.com',
    catalog: 'cohere',
    apis: ['embeddings', 'rerank'],
  },
  gemini: {
    family: 'gemini',
    baseUrl: 'https://generativelanguage.googleapis.com',
    catalog: 'google',
    serves: /^gem(ini|ma)/,
    apis: ['embeddings'],
  },
  vertex: { family: 'vertex', catalog: 'google', apis: ['embeddings'] },
  cerebras: compatible('https://api.cerebras.ai/v1', {
    catalog: 'cerebras',
    takes: ['service_tier'],
    effortModels: /gpt-oss/,
    apis: ['completions'],
  }),
  deepseek: compatible('https://api.deepseek.com', {
    ...LEGACY_CAP,
    catalog: 'deepseek',
    jsonModeOnly: true,
    reasoningField: 'reasoning_content',
  }),
  fireworks: compatible('https://api.fireworks.ai/inference/v1', {
    apis: TEXT,
    catalog: 'fireworks',
    takes: ['prompt_cache_key'],
  }),
  groq: compatible('https://api.groq.com/openai/v1', {
    catalog: 'groq',
    apis: ['speech', 'transcription', 'files'],
    batchShare: 0.5,
    takes: ['service_tier'],
    effortModels: /gpt-oss/,
    refuses: ['logprobs', 'top_logprobs', 'logit_bias'],
  }),
  huggingface: compatible('https://router.huggingface.co/v1', {
    ...LEGACY_CAP,
    apis: ['embeddings', ...MEDIA],
  }),
  mistral: compatible('https://api.mistral.ai/v1', {
    catalog: 'mistral',
    // Those that reason do so unasked, or know only "high".
    effortModels: /^$/,
    noUserAfterTool: true,
    apis: ['embeddings', 'speech', 'transcription'],
    takes: ['prompt_cache_key'],
    callIds: /^[A-Za-z0-9]{9}$/,
    refuses: ['user', 'seed', 'logit_bias', 'logprobs', 'top_logprobs'],
    quirks: { outputCapField: 'max_tokens', streamOptions: false },
  }),
  nebius: compatible('https://api.tokenfactory.nebius.com/v1', {
    apis: ['completions', 'embeddings', 'images', 'files'],
    batchShare: 0.5,
  }),
  ollama: compatible(undefined, { ...LEGACY_CAP, apis: ['completions', 'embeddings'] }),
  openrouter: compatible('https://openrouter.ai/api/v1', {
    catalog: 'openrouter',
    apis: ['completions', 'embeddings', 'speech'],
    takes: ['service_tier', 'prompt_cache_key'],
    richMedia: true,
    cacheControl: true,
    reasoningField: 'reasoning_details',
  }),
  parasail: compatible('https://api.parasail.io/v1', {
    apis: ['completions', 'embeddings', 'files'],
    batchShare: 0.5,
  }),
  perplexity: compatible('https://api.perplexity.ai', { ...LEGACY_CAP, catalog: 'perplexity' }),
  sglang: compatible(undefined, SERVER),
  together: compatible('https://api.together.xyz/v1', {
    apis: [...TEXT, ...MEDIA],
    ...LEGACY_CAP,
    catalog: 'together',
  }),
  vllm: compatible(undefined, SERVER),
  xai: compatible('https://api.x.ai/v1', {
    catalog: 'x-ai',
    effortModels: /grok-3-mini/,
    apis: ['responses', 'images'],
    takes: ['prompt_cache_key'],
  }),
  'openai-compatible': compatible(undefined, {
    apis: [...TEXT, ...MEDIA, 'videos', 'files'],
    richMedia: true,
  }),
  // It serves no model. The row gives its keys a plain token and no default address.
  mcp: compatible(undefined),
  mock: compatible('', { richMedia: true }),
} satisfies Record<string, Vendor>;

export type ProviderType = keyof typeof VENDORS;

export const PROVIDER_TYPES = Object.keys(VENDORS) as [ProviderType, ...ProviderType[]];

export const vendorOf = (type: ProviderType): Vendor => VENDORS[type];
