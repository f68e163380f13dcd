import type { GatewayError } from '../base/errors.ts';
import { asObject, asObjects, asText, isObject, type JsonObject, parseJson } from '../base/json-text.ts';

/** What a provider's error means, where its status alone would mislead. */
export type ErrorMeaning =
  /** The key is wrong, expired, blocked or out of money, whatever the model. */
  | 'account'
  /** This account cannot use this model. */
  | 'model'
  | 'rate'
  /** This one request is more than the account's rate limit or credit allows. Smaller ones pass. */
  | 'size'
  /** The vendor's own fault. */
  | 'server'
  | 'overflow'
  /** The request itself is refused, and any key would refuse it. */
  | 'request';

interface Signs {
  /** Any of the error's `code`, `type`, `status` or `reason`, in lower case. */
  codes?: string[];
  /** Anchored, except for an overflow: a message may quote the request, which must not make a key look unwell. */
  words?: RegExp[];
  statuses?: number[];
}

/** For all vendors, since compatible servers copy each other's errors. The first meaning that fits counts. */
const SIGNS: [ErrorMeaning, Signs][] = [
  [
    'account',
    {
      codes: [
        ...['insufficient_quota', 'billing_hard_limit_reached', 'billing_not_active', 'account_deactivated'], // OpenAI
        'invalid_api_key',
        'billing_error', // Anthropic
        ...[
          'api_key_invalid',
          'api_key_expired',
          'billing_disabled',
          'service_disabled',
          'consumer_suspended',
        ], // Google
        ...['blocked_api_access', 'organization_restricted', 'spend_limit_reached'], // Groq
        'credit_limit', // Together
      ],
      words: [
        /^your credit balance is too low/, // Anthropic
        /^you have reached your specified (workspace )?api usage limits/,
        /^this organization has been disabled/,
        /^billing hard limit has been reached/, // OpenAI
        /^you exceeded your current quota, please check your plan and billing details\. for more information on this error, read the docs/,
        /^api key (expired|not valid|not found)/, // Google
        /^user location is not supported/,
        /^gemini api free tier is not available/,
        /^incorrect api key provided/, // xAI
        /^your team \S+ has either used all available credits/,
        /^insufficient (balance|credits)/, // DeepSeek, OpenRouter
        /^account \S+ is suspended/, // Fireworks
        /^the security token included in the request is (invalid|expired)/, // Bedrock
      ],
      statuses: [402],
    },
  ],
  [
    'model',
    {
      codes: [
        'model_not_found', // OpenAI, Groq
        ...['deploymentnotfound', 'unknown_model', 'unavailable_model'], // Azure
        ...['model_decommissioned', 'model_terms_required'], // Groq
        'invalid_model', // Mistral, Perplexity
        'model_not_available', // Together
        'model_not_supported', // Hugging Face
      ],
      words: [
        /^the provided model identifier is invalid/, // Bedrock
        /^invocation of model id \S+ with on-demand throughput/,
        /^you don.t have access to the model/,
        /^this model version has reached the end of its life/,
        /^model use case details have not been submitted/,
        /^access to anthropic models is not allowed/,
        /^your organization must be verified to use the model/, // OpenAI
        /^(project \S+ is not allowed to use )?publisher model \S+ (is not servable|was not found)/, // Vertex
        /^project \S+ is not allowed to use publisher model/,
        /^model not (exist|found)/, // DeepSeek, xAI
        /^the supported api model names are/,
        /^invalid model/, // Mistral
        /^\S+ is not a valid model id/, // OpenRouter
      ],
    },
  ],
  [
    'rate',
    {
      // Groq answers 413 to a request above the account's tokens per minute, and 498 when its flex tier is full.
      codes: ['rate_limit_exceeded', 'capacity_exceeded'],
      words: [/^too many tokens(,| per)/, /^your request exceeds the service quota/], // Bedrock
      statuses: [429],
    },
  ],
  [
    'overflow',
    {
      codes: ['context_length_exceeded', 'exceed_context_size_error'],
      words: [
        /context.(length|window)|available context size/,
        /(prompt|input) (is )?too long|too many (input )?tokens|input tokens exceeded/,
        /maximum (prompt|model|allowed input) length|exceeds the maximum number of tokens/,
        /reduce the length of the messages|exceeded model token limit|range of input length should be/,
        /`inputs` tokens \+ `max_new_tokens` must be|exceed context limit/,
      ],
    },
  ],
  // Bedrock's ModelErrorException, and Cohere's and Groq's own codes for being unable to serve.
  [
    'server',
    { statuses: [424, 498], words: [/^the system encountered an unexpected error during processing/] },
  ],
  // OpenRouter answers 403 when a model's moderation flags the prompt.
  ['request', { words: [/^\S+ requires moderation/] }],
];

/** What turns a rate limit or a lack of credit into a matter of one request's size. */
const SIZE_WORDS = [
  /request (is )?too large|tokens must be reduced/, // OpenAI, Groq
  /required for long context/, // Anthropic
  /requires more credits/, // OpenRouter
];

const MAX_READ_LENGTH = 2000;

function codesOf(error: JsonObject): string[] {
  const { code, type, status, error_type } = error;
  const reasons = asObjects(error.details).map(({ reason }) => reason);
  return [code, type, status, error_type, ...reasons].map((value) => asText(value).toLowerCase());
}

function meaningIn(status: number, error: JsonObject, message: string): ErrorMeaning | undefined {
  const [codes, text] = [codesOf(error), message.slice(0, MAX_READ_LENGTH).toLowerCase()];
  const found = SIGNS.find(
    ([meaning, signs]) =>
      (meaning !== 'overflow' || status < 500 || codes.includes('context_length_exceeded')) &&
      (signs.statuses?.includes(status) ||
        signs.codes?.some((code) => codes.includes(code)) ||
        signs.words?.some((words) => words.test(text))),
  )?.[0];
  const isLimit = found === 'rate' || status === 402;
  return isLimit && (status === 413 || SIZE_WORDS.some((words) => words.test(text))) ? 'size' : found;
}

/** What the server behind an aggregator said. OpenRouter passes it on as text. */
export function innerError({ metadata }: JsonObject): (JsonObject & { message: string }) | undefined {
  const { raw } = asObject(metadata);
  const parsed = [typeof raw === 'string' ? (parseJson(raw) ?? { message: raw }) : raw].flat()[0];
  if (!isObject(parsed)) return undefined;
  const error = isObject(parsed.error) ? parsed.error : parsed;
  const message = asText(error.message) || asText(parsed.error);
  return message ? { ...error, message: message.slice(0, MAX_READ_LENGTH) } : undefined;
}

export function meaningOf({
  status,
  message,
  details: { upstream },
}: GatewayError): ErrorMeaning | undefined {
  if (!upstream) return undefined;
  const inner = innerError(upstream);
  const behind = inner && meaningIn(status, inner, inner.message);
  // The aggregator's account with its vendor is not ours.
  if (behind) return behind === 'account' || behind === 'model' ? 'server' : behind;
  return meaningIn(status, upstream, message);
}

const ACCOUNT_CODES = SIGNS.flatMap(([meaning, { codes = [] }]) => (meaning === 'account' ? codes : []));

/**
 * Whether the account is at fault by a sign that no request can bring about. Words alone are none: Anthropic
 * begins a message with the name of a field that it does not know, which the caller chooses.
 */
export const provesAccount = (error: GatewayError): boolean =>
  meaningOf(error) === 'account' &&
  (error.status === 401 ||
    codesOf(error.details.upstream ?? {}).some((code) => ACCOUNT_CODES.includes(code)));

export const isContextOverflow = (error: GatewayError): boolean => meaningOf(error) === 'overflow';

/** Clients shorten a conversation when they see their own vendor's words for an overflow. */
export const withOverflowWords = (error: GatewayError, words: string): string =>
  isContextOverflow(error) && !error.message.includes(words) ? `${words}: ${error.message}` : error.message;
