import { GatewayError } from '../base/errors.ts';
import { asText, isObject, type JsonObject, parseJson } from '../base/json-text.ts';
import { innerError } from './error-meanings.ts';

const MAX_QUOTED_LENGTH = 1000;

const TYPES_BY_STATUS: Record<number, string> = {
  401: 'authentication_error',
  403: 'permission_error',
  404: 'not_found_error',
  429: 'rate_limit_error',
};

/** The names that OpenAI and Anthropic share. */
export const typeOfStatus = (status: number): string =>
  TYPES_BY_STATUS[status] ?? (status < 500 ? 'invalid_request_error' : 'api_error');

const wordsOf = (...values: unknown[]) => values.flat().map(asText).join(' ');

/** Providers answer with an error object, a string, `detail`, `message`, a list of these, or plain text. */
export function readError(status: number, body: string): GatewayError {
  const parsed = parseJson(body);
  const json = Array.isArray(parsed) ? parsed[0] : parsed;
  return upstreamError(
    status,
    isObject(json) ? errorObject(json) : { message: body.trim().slice(0, MAX_QUOTED_LENGTH) },
  );
}

/** An error that came with status 200, as a whole reply or as an event. */
export function embeddedError(json: JsonObject): GatewayError {
  const error = errorObject(json);
  const stated = [error.status_code, error.status, error.code].find(
    (code): code is number => Number.isInteger(code) && Number(code) >= 400 && Number(code) <= 599,
  );
  const words = wordsOf(error.type, error.code, error.message);
  const mistaken = /invalid_request_error|invalid_prompt|context_length_exceeded/.test(
    wordsOf(error.type, error.code),
  );
  return upstreamError(
    stated ?? (/rate.?limit|insufficient_quota/i.test(words) ? 429 : mistaken ? 400 : 502),
    error,
  );
}

function errorObject(json: JsonObject): JsonObject {
  if (isObject(json.error)) return json.error;
  const { error, ...rest } = json;
  return { ...rest, message: json.message ?? json.Message ?? error ?? json.detail };
}

function upstreamError(status: number, error: JsonObject): GatewayError {
  const own = typeof error.message === 'string' ? error.message : JSON.stringify(error.message);
  const inner = innerError(error)?.message;
  const message = inner && !own?.includes(inner) ? `${own}: ${inner}` : own;
  const type = typeof error.type === 'string' && error.type ? error.type : typeOfStatus(status);
  return new GatewayError(status, type, message || `The provider answered with status ${status}.`, {
    upstream: error,
  });
}
