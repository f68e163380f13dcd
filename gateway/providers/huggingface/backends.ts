/** The servers behind Hugging Face's router, as its own JavaScript client calls them. */

export type Task =
  | 'conversational'
  | 'feature-extraction'
  | 'text-to-speech'
  | 'automatic-speech-recognition'
  | 'text-to-image'
  | 'image-to-image';

/** The path at which a backend serves a task in OpenAI's shape, or `OWN`. `{model}` is its id there. */
type Backend = Partial<Record<Task, string>> & { headers?: Record<string, string> };

const OWN = '';
const CHAT = { conversational: '/v1/chat/completions' };
const EMBEDS = { ...CHAT, 'feature-extraction': '/v1/embeddings' };

export const BACKENDS: Record<string, Backend> = {
  'hf-inference': {
    conversational: '/models/{model}/v1/chat/completions',
    'feature-extraction': OWN,
    'automatic-speech-recognition': OWN,
    'text-to-image': OWN,
  },
  baseten: CHAT,
  cerebras: CHAT,
  cohere: { conversational: '/compatibility/v1/chat/completions' },
  deepinfra: {
    conversational: '/v1/openai/chat/completions',
    'feature-extraction': '/v1/openai/embeddings',
    'text-to-speech': '/v1/openai/audio/speech',
    'automatic-speech-recognition': '/v1/openai/audio/transcriptions',
  },
  'fal-ai': {
    'text-to-speech': OWN,
    'automatic-speech-recognition': OWN,
    'text-to-image': OWN,
    'image-to-image': OWN,
  },
  'featherless-ai': CHAT,
  'fireworks-ai': { conversational: '/inference/v1/chat/completions' },
  groq: { conversational: '/openai/v1/chat/completions' },
  hyperbolic: CHAT,
  nebius: { ...EMBEDS, 'text-to-image': OWN },
  novita: { conversational: '/v3/openai/chat/completions' },
  nscale: CHAT,
  ovhcloud: CHAT,
  publicai: CHAT,
  replicate: { 'text-to-speech': OWN, 'automatic-speech-recognition': OWN, headers: { prefer: 'wait' } },
  sambanova: EMBEDS,
  scaleway: EMBEDS,
  together: {
    ...EMBEDS,
    'text-to-speech': '/v1/audio/speech',
    'automatic-speech-recognition': '/v1/audio/transcriptions',
    'text-to-image': OWN,
  },
  wavespeed: {},
  'zai-org': {
    conversational: '/api/paas/v4/chat/completions',
    headers: { 'x-source-channel': 'hugging_face', 'accept-language': 'en-US,en' },
  },
};

/** As Bifrost's documentation spells them. */
const SPELLINGS = new Map([
  ['fireworks', 'fireworks-ai'],
  ['ovhcloud-ai-endpoints', 'ovhcloud'],
  ['public-ai', 'publicai'],
  ['z-ai', 'zai-org'],
]);

export const DEFAULT_HUB_URL = 'https://huggingface.co';

/** Where one request goes. */
export interface HubRoute {
  backend: string;
  /** The model's id on the Hub, and at the backend. */
  id: string;
  providerId: string;
  /** The backend's address at the router. */
  url: string;
  /** Empty where the task has a shape of the backend's own. */
  path: string;
  headers: Record<string, string> | undefined;
  /** For a model that is a LoRA adapter. */
  weightsUrl?: string;
}

export interface HubName {
  /** Absent for `auto`. */
  backend: string | undefined;
  id: string;
}

function backendNamed(name: string): string | undefined {
  const lower = name.toLowerCase();
  return SPELLINGS.get(lower) ?? (Object.hasOwn(BACKENDS, lower) ? lower : undefined);
}

/** Reads `<backend>/<hub id>`, `auto/<hub id>`, `<hub id>` and the router's own `<hub id>:<backend>`. */
export function splitHubName(name: string): HubName {
  const [first = '', ...rest] = name.split('/');
  if (first.toLowerCase() === 'auto' && rest.length > 0) return splitHubName(rest.join('/'));
  const backend = backendNamed(first);
  // "zai-org/GLM-4.6" is a whole id. Only hf-inference still has models without an owner.
  if (backend && rest.length >= (backend === 'hf-inference' ? 1 : 2)) return { backend, id: rest.join('/') };
  const colon = name.lastIndexOf(':');
  const suffix = colon > 0 ? backendNamed(name.slice(colon + 1)) : undefined;
  return suffix && rest.length > 0
    ? { backend: suffix, id: name.slice(0, colon) }
    : { backend: undefined, id: name };
}

export const hubName = ({ backend, id }: HubName): string => (backend ? `${backend}/${id}` : id);

/** An id as path segments, none of which can leave the path. */
export const idPath = (id: string): string =>
  id
    .split('/')
    .map((step) => (/^\.*$/.test(step) ? '_' : encodeURIComponent(step)))
    .join('/');
