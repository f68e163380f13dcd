/** `files` includes batches. */
export type Api =
  'completions' | 'responses' | 'embeddings' | 'rerank' | (typeof MEDIA)[number] | 'files' | 'videos';

const MEDIA = ['speech', 'transcription', 'images'] as const;

/** A provider type is data. One that speaks OpenAI's API needs only a row here. */
export interface Vendor {
  /** Decides the wire format, the paths and the way to log in. */
  family: 'openai' | 'azure' | 'anthropic' | 'gemini' | 'vertex' | 'bedrock' | 'cohere';
  baseUrl?: string;
  /** What may stand before a model's name, and says nothing. */
  namePrefix?: RegExp;
  /** `any`: it may have a model that no source knows. `declared`: only a Provider can name its models. */
  serves?: 'any' | 'declared';
  /** What its own list of models states, beside their names. */
  listStates?: 'limits' | 'prices';
  /** Its replies say what they cost. */
  statesCost?: boolean;
  /** The tiers that it bills at the standard rate, beside the usual names for that rate. */
  plainTiers?: readonly string[] | 'all';
  /** The request header that chooses a service tier. */
  tierHeader?: string;
  /** Where its Responses API is, below `baseUrl`. Default: /responses. */
  responsesPath?: string;
  /** What it has beside chat. */
  apis: readonly Api[];
  /** The share of its prices that a batch pays. */
  batchShare?: number;
  /** Which of OpenAI's `store`, `service_tier` and `prompt_cache_key` it takes. */
  takes?: readonly string[];
  /** It runs OpenAI's own API, and so has its rules. */
  hostsOpenAi?: boolean;
  /** In Chat Completions, it takes PDFs and audio as well as images. */
  richMedia?: boolean;
  /** In Chat Completions, it takes `cache_control`. */
  cacheControl?: boolean;
  /** The message field in which it wants earlier reasoning back. */
  reasoningField?: 'reasoning_content' | 'reasoning_details';
  /** The only members for reasoning that it accepts in a message, where it refuses the others. */
  reasoningMembers?: readonly string[];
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
const OWN_SERVER: Partial<Vendor> = { serves: 'any', plainTiers: 'all' };
const SERVER: Partial<Vendor> = { ...OWN_SERVER, listStates: 'limits', apis: [...TEXT, ...MEDIA, 'videos'] };
const LEGACY_CAP: Partial<Vendor> = { quirks: { outputCapField: 'max_tokens' } };

export const VENDORS = {
  openai: compatible('https://api.openai.com/v1', OPENAI),
  // Its priority tier is capacity bought beforehand, which requests use up at the standard rate.
  anthropic: {
    family: 'anthropic',
    baseUrl: 'https://api.anthropic.com',
    listStates: 'limits',
    plainTiers: ['priority'],
    apis: [],
  },
  // Its models are deployments.
  azure: compatible(undefined, { ...OPENAI, family: 'azure', serves: 'declared' }),
  bedrock: { family: 'bedrock', apis: ['embeddings'] },
  cohere: { family: 'cohere', baseUrl: 'https://api.cohere.com', apis: ['embeddings', 'rerank'] },
  gemini: {
    family: 'gemini',
    baseUrl: 'https://generativelanguage.googleapis.com',
    listStates: 'limits',
    apis: ['embeddings'],
  },
  vertex: {
    family: 'vertex',
    namePrefix: /^((google|anthropic)\/)+/i,
    tierHeader: 'x-vertex-ai-llm-shared-request-type',
    apis: ['embeddings'],
  },
  cerebras: compatible('https://api.cerebras.ai/v1', {
    takes: ['service_tier'],
    apis: ['completions'],
    reasoningMembers: ['reasoning'],
  }),
  deepseek: compatible('https://api.deepseek.com', {
    ...LEGACY_CAP,
    jsonModeOnly: true,
    reasoningField: 'reasoning_content',
  }),
  fireworks: compatible('https://api.fireworks.ai/inference/v1', {
    apis: TEXT,
    takes: ['prompt_cache_key'],
  }),
  groq: compatible('https://api.groq.com/openai/v1', {
    apis: ['speech', 'transcription', 'files'],
    batchShare: 0.5,
    takes: ['service_tier'],
    refuses: ['logprobs', 'top_logprobs', 'logit_bias'],
    reasoningMembers: ['reasoning'],
  }),
  huggingface: compatible('https://router.huggingface.co/v1', {
    ...LEGACY_CAP,
    serves: 'any',
    apis: ['embeddings', ...MEDIA],
  }),
  mistral: compatible('https://api.mistral.ai/v1', {
    noUserAfterTool: true,
    reasoningMembers: ['thinking'],
    apis: ['embeddings', 'speech', 'transcription'],
    takes: ['prompt_cache_key'],
    callIds: /^[A-Za-z0-9]{9}$/,
    refuses: ['user', 'seed', 'logit_bias', 'logprobs', 'top_logprobs'],
    quirks: { outputCapField: 'max_tokens', streamOptions: false },
  }),
  nebius: compatible('https://api.tokenfactory.nebius.com/v1', {
    serves: 'any',
    apis: ['completions', 'embeddings', 'images', 'files'],
    batchShare: 0.5,
  }),
  ollama: compatible(undefined, { ...LEGACY_CAP, ...OWN_SERVER, apis: ['completions', 'embeddings'] }),
  openrouter: compatible('https://openrouter.ai/api/v1', {
    listStates: 'prices',
    statesCost: true,
    apis: ['completions', 'embeddings', 'speech'],
    takes: ['service_tier', 'prompt_cache_key'],
    richMedia: true,
    cacheControl: true,
    callIds: /^[!-~]{1,128}$/,
    reasoningField: 'reasoning_details',
  }),
  parasail: compatible('https://api.parasail.io/v1', {
    serves: 'any',
    apis: ['completions', 'embeddings', 'files'],
    batchShare: 0.5,
  }),
  perplexity: compatible('https://api.perplexity.ai', {
    ...LEGACY_CAP,
    apis: ['responses'],
    responsesPath: '/v1/responses',
    statesCost: true,
  }),
  sglang: compatible(undefined, SERVER),
  together: compatible('https://api.together.xyz/v1', {
    apis: [...TEXT, ...MEDIA],
    ...LEGACY_CAP,
    listStates: 'prices',
  }),
  vllm: compatible(undefined, SERVER),
  xai: compatible('https://api.x.ai/v1', {
    statesCost: true,
    apis: ['responses', 'images'],
    takes: ['prompt_cache_key'],
  }),
  'openai-compatible': compatible(undefined, {
    serves: 'any',
    apis: [...TEXT, ...MEDIA, 'videos', 'files'],
    richMedia: true,
  }),
  // It serves no model. The row gives its keys a plain token and no default address.
  mcp: compatible(undefined),
  mock: compatible('', { ...OWN_SERVER, richMedia: true }),
} satisfies Record<string, Vendor>;

export type ProviderType = keyof typeof VENDORS;

export const PROVIDER_TYPES = Object.keys(VENDORS) as [ProviderType, ...ProviderType[]];

export const vendorOf = (type: ProviderType): Vendor => VENDORS[type];

/** Hosts that no default `baseUrl` names. */
const OTHER_HOSTS: [RegExp, ProviderType][] = [
  [/\.(openai\.azure\.com|azure-api\.net|cognitiveservices\.azure\.com|services\.ai\.azure\.com)$/, 'azure'],
  [/^bedrock-runtime\.[\w-]+\.amazonaws\.com$/, 'bedrock'],
  [/aiplatform\.googleapis\.com$/, 'vertex'],
  [/^\w+\.api\.openai\.com$/, 'openai'],
  [/^api\.cohere\.ai$/, 'cohere'],
  [/^api\.together\.ai$/, 'together'],
];

/** Whose prices apply. A compatible server is recognised by its address. */
export function catalogTypeOf(type: ProviderType, baseUrl: string): ProviderType {
  const host = type === 'openai-compatible' && URL.parse(baseUrl)?.hostname;
  if (!host) return type;
  const byDefault = PROVIDER_TYPES.find(
    (other) => URL.parse(vendorOf(other).baseUrl ?? '')?.hostname === host,
  );
  return byDefault ?? OTHER_HOSTS.find(([pattern]) => pattern.test(host))?.[1] ?? type;
}
