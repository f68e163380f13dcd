import type { IncomingHttpHeaders } from 'node:http';
import { countTokensEndpoint, messagesEndpoint } from './anthropic/endpoint.ts';
import { anthropicProtocol } from './anthropic/errors.ts';
import { converseEndpoint } from './bedrock/endpoint.ts';
import { bedrockProtocol } from './bedrock/errors.ts';
import { bedrockCountEndpoint, invokeEndpoint } from './bedrock/invoke.ts';
import { embeddingsEndpoint, geminiEmbedEndpoint } from './embeddings/endpoints.ts';
import { geminiCountEndpoint, generateEndpoint } from './gemini/endpoint.ts';
import { geminiProtocol } from './gemini/errors.ts';
import { imageEditEndpoint, imageGenerationEndpoint, imageVariationEndpoint } from './media/images.ts';
import { speechEndpoint } from './media/speech.ts';
import { transcriptionEndpoint } from './media/transcription.ts';
import { anthropicList, bedrockList, geminiList, type ListShape, openAiList } from './model-lists.ts';
import { openAiProtocol } from './openai/errors.ts';
import { chatEndpoint } from './openai-chat/endpoint.ts';
import { completionsEndpoint } from './openai-completions/endpoint.ts';
import { compactEndpoint, inputTokensEndpoint, responsesEndpoint } from './openai-responses/endpoint.ts';
import { storedResponseEndpoint } from './openai-responses/stored.ts';
import type { ClientProtocol, Endpoint, FormEndpoint } from './protocol.ts';
import { rerankEndpoint } from './rerank.ts';
import { batchEndpoint } from './stored-objects/batches.ts';
import { fileUploadEndpoint } from './stored-objects/files.ts';
import { storedObjectEndpoint } from './stored-objects/operations.ts';
import { videoEndpoint } from './stored-objects/videos.ts';

/** Finds what a path asks for. Any protocol is served under any prefix, since the rest of the path tells them apart. */

export interface Listing {
  protocol: ClientProtocol;
  shape: ListShape;
  /** Asks for this model alone. */
  id: string | undefined;
}

const PREFIX =
  /^(?:\/(?:litellm|langchain|pydanticai))?(?:\/(openai|anthropic|genai|bedrock))?(?:\/openai)?(?:\/(v1(?:alpha|beta1?)?))?(?=\/)/;
const DEPLOYMENT =
  /^\/deployments\/(.+?)(\/(?:chat\/completions|completions|responses|embeddings|audio\/\w+|images\/\w+))$/;
const STORED_OBJECT = /^\/(files|batches|videos)\/([^/]+)(\/\w+)?$/;
const STORED_RESPONSE = /^\/responses\/([^/]+)(\/cancel|\/input_items)?$/;
const GOOGLE = /^(?:\/projects\/[^/]+\/locations\/[^/]+)?(?:\/publishers\/[^/]+)?\/models\/(.+):(\w+)$/;
const BEDROCK = /^\/model\/(.+)\/(converse|converse-stream|invoke|invoke-with-response-stream|count-tokens)$/;

const OPENAI_PATHS = new Map<string, (deployment?: string) => Endpoint | FormEndpoint>([
  ['/chat/completions', chatEndpoint],
  ['/completions', completionsEndpoint],
  ['/responses', responsesEndpoint],
  ['/embeddings', embeddingsEndpoint],
  ['/audio/speech', speechEndpoint],
  ['/audio/transcriptions', transcriptionEndpoint('transcription')],
  ['/audio/translations', transcriptionEndpoint('translation')],
  ['/images/generations', imageGenerationEndpoint],
  ['/images/edits', imageEditEndpoint],
  ['/images/variations', imageVariationEndpoint],
]);

const unbilled = (endpoint: Endpoint | FormEndpoint) => ({ ...endpoint, unbilled: true });
const tokenless = (endpoint: Endpoint | FormEndpoint) => ({ ...endpoint, tokenless: true });

const FIXED_PATHS = new Map<string, Endpoint | FormEndpoint>([
  ...[...OPENAI_PATHS].map(([path, create]) => [path, create()] as const),
  ['/responses/input_tokens', unbilled(inputTokensEndpoint)],
  ['/responses/compact', compactEndpoint],
  ['/messages', messagesEndpoint],
  ['/messages/count_tokens', unbilled(countTokensEndpoint)],
  ['/rerank', rerankEndpoint],
  ['/files', unbilled(fileUploadEndpoint)],
  ['/batches', batchEndpoint],
  ['/videos', tokenless(videoEndpoint)],
]);

function splitAnew(path: string) {
  const clean = path.replace(/\/{2,}/g, '/').replace(/\/$/, '');
  const [prefix = '', sdk, version] = PREFIX.exec(clean) ?? [];
  return { path, sdk, version, rest: prefix ? clean.slice(prefix.length) : '' };
}

/** Several handlers ask about each request's path in turn. */
let lastSplit = splitAnew('');

function split(path: string) {
  if (path !== lastSplit.path) lastSplit = splitAnew(path);
  return lastSplit;
}

/** A path without its prefixes, such as `/files`. */
export const operationOf = (path: string): string => split(path).rest;

function decode(text = ''): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function findEndpoint(
  method: string,
  path: string,
  query: URLSearchParams,
): Endpoint | FormEndpoint | undefined {
  const endpoint = endpointAt(method, path, query);
  if (endpoint) endpoint.route ??= { method, path };
  return endpoint;
}

function endpointAt(
  method: string,
  path: string,
  query: URLSearchParams,
): Endpoint | FormEndpoint | undefined {
  const { rest } = split(path);
  const fixed = method === 'POST' ? FIXED_PATHS.get(rest) : undefined;
  if (fixed) return fixed;

  const [, collection, objectId, objectAction = ''] = STORED_OBJECT.exec(rest) ?? [];
  if (collection) {
    const endpoint = storedObjectEndpoint(`${method} /${collection}${objectAction}`, decode(objectId));
    return endpoint && (objectAction === '/remix' ? tokenless : unbilled)(endpoint);
  }
  const [, id, action = ''] = STORED_RESPONSE.exec(rest) ?? [];
  if (id) {
    const allowed =
      method === 'POST'
        ? action === '/cancel'
        : method === 'GET'
          ? action !== '/cancel'
          : method === 'DELETE' && !action;
    return allowed ? unbilled(storedResponseEndpoint(method as 'GET', decode(id), action)) : undefined;
  }
  if (method !== 'POST') return undefined;
  const [, deployment, operation = ''] = DEPLOYMENT.exec(rest) ?? [];
  if (deployment) return OPENAI_PATHS.get(operation)?.(decode(deployment));
  const [, bedrockModel, call = ''] = BEDROCK.exec(rest) ?? [];
  if (call === 'count-tokens') return unbilled(bedrockCountEndpoint(decode(bedrockModel)));
  if (call)
    return (call.startsWith('converse') ? converseEndpoint : invokeEndpoint)(
      decode(bedrockModel),
      call.endsWith('stream'),
    );
  const [, name, verb] = GOOGLE.exec(decode(rest)) ?? [];
  if (!name) return undefined;
  if (verb === 'generateContent' || verb === 'streamGenerateContent') {
    return generateEndpoint(name, verb !== 'generateContent', query.get('alt') === 'sse');
  }
  if (verb === 'embedContent' || verb === 'batchEmbedContents')
    return geminiEmbedEndpoint(name, verb !== 'embedContent');
  return verb === 'countTokens' ? unbilled(geminiCountEndpoint(name)) : undefined;
}

/** Which SDK is calling, for the paths that several of them have. */
export function sdkOf(path: string, headers: IncomingHttpHeaders): Pick<Listing, 'protocol' | 'shape'> {
  const { sdk, version = '' } = split(path);
  if (sdk === 'anthropic' || (!sdk && headers['anthropic-version']))
    return { protocol: anthropicProtocol, shape: anthropicList };
  if (sdk === 'genai' || (!sdk && (version.length > 2 || headers['x-goog-api-key'])))
    return { protocol: geminiProtocol, shape: geminiList };
  return sdk === 'bedrock'
    ? { protocol: bedrockProtocol, shape: bedrockList }
    : { protocol: openAiProtocol, shape: openAiList };
}

export function findListing(path: string, headers: IncomingHttpHeaders): Listing | undefined {
  const { rest } = split(path);
  if (rest === '/foundation-models') return { protocol: bedrockProtocol, shape: bedrockList, id: undefined };
  const match = /^\/models(?:\/(.+))?$/.exec(rest);
  return match ? { ...sdkOf(path, headers), id: match[1] && decode(match[1]) } : undefined;
}
