import { z } from 'zod';
import { EFFORTS } from '../catalog/rules.ts';
import { PROVIDER_TYPES } from '../vendors.ts';
import {
  ADDED_HEADER_HINT,
  allowList,
  baseUrl,
  headerName,
  isOwnHeader,
  modelName,
  namedList,
  OWN_HEADERS,
  objectName,
  shortDuration,
  stringSet,
  timeout,
  toolName,
  withRules,
} from './fields.ts';

const TRANSPORT_HEADERS =
  '^(host|connection|keep-alive|upgrade|expect|te|transfer-encoding|content-.*|accept.*|mcp-.*)$';

const usdPerMillion = z.number().min(0).max(100_000);

const usdEach = z.number().min(0).max(1000);

const priceFields = z.strictObject({
  input: usdPerMillion.optional().describe('USD per million input tokens.'),
  output: usdPerMillion.optional().describe('USD per million output tokens, reasoning included.'),
  cacheRead: usdPerMillion
    .optional()
    .describe('USD per million input tokens read from cache. Default: input.'),
  cacheWrite: usdPerMillion
    .optional()
    .describe('USD per million input tokens written to cache. Default: input.'),
  cacheWriteHour: usdPerMillion
    .optional()
    .describe("The same, for the vendor's longer lifetime: an hour, or OpenAI's 12. Default: cacheWrite."),
  inputAudio: usdPerMillion.optional().describe('USD per million input tokens of audio. Default: input.'),
  outputAudio: usdPerMillion.optional().describe('USD per million output tokens of audio. Default: output.'),
  inputImage: usdPerMillion
    .optional()
    .describe('USD per million input tokens of images to edit. Default: input.'),
  outputImage: usdPerMillion.optional().describe('USD per million output tokens of images. Default: output.'),
  characters: usdPerMillion.optional().describe('USD per million characters spoken.'),
  second: usdEach.optional().describe('USD per second of audio transcribed, or of video made.'),
  image: usdEach.optional().describe('USD per image made.'),
  request: usdEach.optional().describe('USD per request, or per search of a rerank model.'),
  webSearch: usdEach.optional().describe("USD per search by the provider's own tool. Default: the vendor's."),
  multipliers: z
    .record(z.string(), z.number().min(0).max(1000))
    .meta({ maxProperties: 16 })
    .optional()
    .describe(
      "What a service tier, speed or place multiplies this price by, as in { priority: 2 }. Default: the vendor's.",
    ),
  batchShare: z
    .number()
    .min(0)
    .max(1)
    .optional()
    .describe(
      "The share of this price that a batch pays. Default: the vendor's, or 1 for a server of your own.",
    ),
});

const PRICE_UNITS = ['input', 'characters', 'second', 'image', 'request'] as const;

const price = withRules(
  priceFields,
  {
    cel: 'has(self.input) == has(self.output)',
    holds: ({ input, output }) => (input === undefined) === (output === undefined),
    message: 'Give both input and output, with 0 for one that is free.',
  },
  {
    cel: PRICE_UNITS.map((unit) => `has(self.${unit})`).join(' || '),
    holds: (given) => PRICE_UNITS.some((unit) => given[unit] !== undefined),
    message: 'Give input and output, or one of characters, second, image and request.',
  },
);

export const HUB_TASKS = [
  'conversational',
  'text-generation',
  'feature-extraction',
  'text-to-speech',
  'automatic-speech-recognition',
  'text-to-image',
  'image-to-image',
  'text-to-video',
] as const;

const hubListing = z.strictObject({
  model: z
    .string()
    .max(200)
    .regex(/^[-\w.]+\/[-\w.]+$/, 'Write a Hub id, such as Qwen/Qwen3-8B.')
    .describe("The model's id on the Hub."),
  task: z
    .enum(HUB_TASKS)
    .default('conversational')
    .describe("Its task. That is the Hub's pipeline_tag, except for chat."),
  status: z
    .enum(['staging', 'live'])
    .default('staging')
    .describe('In staging, only your organisation sees it.'),
});

const tokenCount = z.int().min(1).max(10_000_000);
const penalty = z.number().min(-2).max(2).optional();

const defaults = z.strictObject({
  reasoning_effort: z.enum(EFFORTS).optional().describe('The nearest that the model has is sent.'),
  temperature: z.number().min(0).max(2).optional().describe('As in Chat Completions.'),
  top_p: z.number().min(0).max(1).optional().describe('As in Chat Completions.'),
  top_k: z.int32().min(0).optional().describe('For the models that have it.'),
  max_completion_tokens: tokenCount.optional().describe('The output cap.'),
  max_tokens: tokenCount.optional().describe('Another name for max_completion_tokens.'),
  stop: z.array(z.string().min(1).max(256)).min(1).max(4).optional().describe('Stop sequences.'),
  seed: z.int32().optional().describe('As in Chat Completions.'),
  presence_penalty: penalty.describe('As in Chat Completions.'),
  frequency_penalty: penalty.describe('As in Chat Completions.'),
});

const model = z.strictObject({
  name: modelName.describe('The name that clients ask for.'),
  upstream: modelName.optional().describe('The name sent to the provider. Default: name.'),
  baseModel: modelName
    .optional()
    .describe('The model behind an Azure deployment or a Bedrock ARN. It decides the price and the rules.'),
  api: z
    .enum(['chat', 'responses', 'completions', 'messages'])
    .optional()
    .describe(
      "Which API to call it through. For Claude on Bedrock, messages is InvokeModel and chat is Converse. Default: the catalog's.",
    ),
  maxOutputTokens: z
    .int()
    .min(1)
    .max(10_000_000)
    .optional()
    .describe(
      'The most that the model writes in one reply. Hard budgets hold this much for a request with no cap.',
    ),
  contextWindow: z
    .int()
    .min(1)
    .max(1_000_000_000)
    .optional()
    .describe("The most tokens that it reads. Default: the catalog's."),
  defaults: defaults
    .optional()
    .describe('Parameters for a request that gives none, by their names in Chat Completions.'),
  price: price.optional().describe("Replaces the catalog's price, or gives one where the catalog has none."),
  huggingface: hubListing
    .optional()
    .describe('Has "weir huggingface sync" list it on the Hub as a model that you serve.'),
});

const retries = z.strictObject({
  max: z.int().min(0).max(10).default(0).describe('Further tries, after each usable key has had one.'),
  backoff: shortDuration.default('500ms').describe('The wait before the first retry. It doubles each time.'),
  maxBackoff: shortDuration.default('5s').describe('The longest wait before a retry.'),
});

const queue = z.strictObject({
  concurrency: z.int().min(1).max(1_000_000).default(1000).describe('Calls in progress at once.'),
  size: z.int().min(0).max(1_000_000).default(5000).describe('Requests that may wait for their turn.'),
  dropExcess: z.boolean().default(false).describe('Answer 503 at once when the queue is full.'),
  maxWait: shortDuration
    .default('30s')
    .describe('Without dropExcess, how long a request waits for room in a full queue before it gets 503.'),
});

const quirks = z.strictObject({
  outputCapField: z
    .enum(['max_tokens', 'max_completion_tokens'])
    .optional()
    .describe("The one output cap that this server obeys. A client's cap is moved to it."),
  streamOptions: z
    .boolean()
    .optional()
    .describe('Set to false for a server that refuses stream_options. Default: true.'),
});

const headers = withRules(
  z
    .record(
      z.string(),
      z
        .string()
        .max(4096)
        .regex(/^[ -~]*$/, 'Write one line of ASCII text.'),
    )
    .meta({ maxProperties: 32 }),
  {
    cel: `self.all(name, size(name) <= 128 && name.matches('^[-A-Za-z0-9_]+$') && !name.matches('(?i)${OWN_HEADERS}'))`,
    holds: (given) =>
      Object.keys(given).every((name) => headerName.safeParse(name).success && !isOwnHeader(name)),
    message: ADDED_HEADER_HINT,
  },
);

const mcp = z.strictObject({
  tools: allowList(toolName)
    .optional()
    .describe('The tools that any key may be given: ["*"] for all, [] for none. Default: all.'),
  autoExecute: allowList(toolName)
    .optional()
    .describe('The tools that the gateway runs by itself when a model calls them. Default: none.'),
  prefix: z
    .string()
    .max(63)
    .regex(/^[A-Za-z0-9][-A-Za-z0-9_.]*$/, 'Write letters, digits, "-", "_" and ".".')
    .optional()
    .describe("Its tools are named <prefix>-<tool>. Default: the Provider's name."),
  credentialHeader: withRules(headerName, {
    cel: `!self.matches('(?i)${TRANSPORT_HEADERS}')`,
    holds: (name) => !new RegExp(TRANSPORT_HEADERS, 'i').test(name),
    message: 'The transport sets this header. Name another, such as x-api-key.',
  })
    .optional()
    .describe(
      'The header that carries a ProviderKey\'s credential as it is. Default: "Authorization: Bearer <credential>".',
    ),
});

export const providerSpec = withRules(
  z.strictObject({
    type: z
      .enum(PROVIDER_TYPES)
      .describe(
        'Which API the provider speaks. A mock answers inside the gateway, and mcp is a server of tools.',
      ),
    baseUrl: baseUrl
      .optional()
      .describe("The API's address, as the vendor's own SDK takes it. Default: the vendor's."),
    timeout: timeout
      .default('10m')
      .describe(
        'The longest wait for a place in the queue, for a whole reply, or for the next piece of a stream.',
      ),
    retries: retries.prefault({}).describe('Retries after network errors, 5xx and 429.'),
    queue: queue.prefault({}).describe('Bounds the calls to this provider, on each gateway pod.'),
    allowedNamespaces: stringSet(objectName, 1024)
      .default([])
      .describe('Tenant namespaces whose keys may use this provider. Default: none.'),
    models: namedList(model, 1024).default([]).describe('Aliases, and what the catalog lacks.'),
    defaultPrice: price
      .optional()
      .describe('For any model that has no other price. 0 suits a server of your own.'),
    promptCache: z
      .enum(['auto', 'off'])
      .optional()
      .describe(
        'auto, the default, adds cache marks to a translated conversation that has none, where the model needs them.',
      ),
    headers: headers
      .optional()
      .describe('Sent with every call. They are published in a ConfigMap, so put no secret here.'),
    caBundle: z
      .string()
      .max(200_000)
      .regex(/-----BEGIN CERTIFICATE-----/, 'Write one or more certificates in PEM.')
      .optional()
      .describe(
        "The authorities that the provider's certificate is checked against, in PEM, in place of the usual ones.",
      ),
    anthropicBetas: stringSet(headerName, 64)
      .optional()
      .describe(
        'The anthropic-beta flags that go on to Claude on Bedrock or Vertex. Default: those that both know.',
      ),
    hubUrl: baseUrl
      .optional()
      .describe('Where a huggingface Provider looks up models. Default: https://huggingface.co.'),
    quirks: quirks.optional().describe("Where an OpenAI-compatible server departs from OpenAI's API."),
    mcp: mcp
      .optional()
      .describe('For a Provider of type mcp, whose baseUrl is its streamable HTTP endpoint.'),
  }),
  {
    cel: "self.type == 'mcp' || !has(self.mcp)",
    holds: (spec) => spec.type === 'mcp' || spec.mcp === undefined,
    message: 'Only a Provider of type mcp takes mcp. Remove it.',
  },
  {
    cel: "self.type != 'mcp' || ((!has(self.models) || size(self.models) == 0) && (!has(self.retries) || self.retries.max == 0) && !has(self.quirks) && !has(self.anthropicBetas) && !has(self.defaultPrice))",
    holds: ({ type, models, retries, quirks, anthropicBetas, defaultPrice }) =>
      type !== 'mcp' ||
      (models.length === 0 && retries.max === 0 && !quirks && !anthropicBetas && !defaultPrice),
    message:
      'An MCP server has no models, and a tool is never run twice. Remove models, retries, quirks, anthropicBetas and defaultPrice.',
  },
  {
    cel: "self.type != 'mock' || !has(self.baseUrl)",
    holds: (spec) => spec.type !== 'mock' || spec.baseUrl === undefined,
    message: 'A mock calls no server. Remove baseUrl, or use type openai-compatible.',
  },
  {
    cel: "self.type == 'huggingface' || !has(self.hubUrl)",
    holds: (spec) => spec.type === 'huggingface' || spec.hubUrl === undefined,
    message: 'Only a huggingface Provider takes hubUrl. Remove it.',
  },
);

export type ProviderSpec = z.output<typeof providerSpec>;

export type DeclaredModel = ProviderSpec['models'][number];
