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
  apis: readonly ('completions' | 'responses' | 'embeddings' | 'rerank')[];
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
  apis: ['completions', 'responses', 'embeddings'],
  hostsOpenAi: true,
  richMedia: true,
};
const SERVER: Partial<Vendor> = { apis: ['completions', 'embeddings', 'rerank'] };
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
    effortModels: /gpt-oss/,
    apis: ['completions'],
  }),
  deepseek: compatible('https://api.deepseek.com', {
    ...LEGACY_CAP,
    catalog: 'deepseek',
    jsonModeOnly: true,
    reasoningField: 'reasoning_content',
  }),
  fireworks: compatible('https://api.fireworks.ai/inference/v1', { ...SERVER, catalog: 'fireworks' }),
  groq: compatible('https://api.groq.com/openai/v1', {
    catalog: 'groq',
    effortModels: /gpt-oss/,
    refuses: ['logprobs', 'top_logprobs', 'logit_bias'],
  }),
  huggingface: compatible('https://router.huggingface.co/v1', LEGACY_CAP),
  mistral: compatible('https://api.mistral.ai/v1', {
    catalog: 'mistral',
    // Those that reason do so unasked, or know only "high".
    effortModels: /^$/,
    noUserAfterTool: true,
    apis: ['embeddings'],
    callIds: /^[A-Za-z0-9]{9}$/,
    refuses: ['user', 'seed', 'logit_bias', 'logprobs', 'top_logprobs'],
    quirks: { outputCapField: 'max_tokens', streamOptions: false },
  }),
  nebius: compatible('https://api.tokenfactory.nebius.com/v1', { apis: ['completions', 'embeddings'] }),
  ollama: compatible(undefined, { ...LEGACY_CAP, apis: ['completions', 'embeddings'] }),
  openrouter: compatible('https://openrouter.ai/api/v1', {
    catalog: 'openrouter',
    apis: ['completions', 'embeddings'],
    richMedia: true,
    cacheControl: true,
    reasoningField: 'reasoning_details',
  }),
  parasail: compatible('https://api.parasail.io/v1', { apis: ['completions', 'embeddings'] }),
  perplexity: compatible('https://api.perplexity.ai', { ...LEGACY_CAP, catalog: 'perplexity' }),
  sglang: compatible(undefined, SERVER),
  together: compatible('https://api.together.xyz/v1', { ...SERVER, ...LEGACY_CAP, catalog: 'together' }),
  vllm: compatible(undefined, SERVER),
  xai: compatible('https://api.x.ai/v1', {
    catalog: 'x-ai',
    effortModels: /grok-3-mini/,
    apis: ['responses'],
  }),
  'openai-compatible': compatible(undefined, { ...SERVER, richMedia: true }),
  mock: compatible('', { richMedia: true }),
} satisfies Record<string, Vendor>;

export type ProviderType = keyof typeof VENDORS;

export const PROVIDER_TYPES = Object.keys(VENDORS) as [ProviderType, ...ProviderType[]];

export const vendorOf = (type: ProviderType): Vendor => VENDORS[type];
