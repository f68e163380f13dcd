import { GatewayError } from '../../errors.ts';
import { isObject, type JsonObject, parseJson } from '../json-text.ts';

const MAX_QUOTED_LENGTH = 1000;

const TYPES_BY_STATUS: Record<number, string> = {
  401: 'authentication_error',
  403: 'permission_error',
  404: 'not_found_error',
  429: 'rate_limit_error',
};

const typeOfStatus = (status: number) =>
  TYPES_BY_STATUS[status] ?? (status < 500 ? 'invalid_request_error' : 'api_error');

/** OpenAI's shape, with the top-level fields that Bifrost's clients read. */
export function errorBody({ status, type, message, details }: GatewayError, extraFields = '{}'): string {
  const error = details.upstream
    ? { ...details.upstream, message, type }
    : { message, type, param: details.param ?? null, code: type };
  const body = JSON.stringify({ type, is_bifrost_error: !details.upstream, status_code: status, error });
  return `${body.slice(0, -1)},"extra_fields":${extraFields}}`;
}

/** Compatible servers answer with an error object, a string, `detail`, a list of these, or plain text. */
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
  const words = `${error.type} ${error.code} ${error.message}`;
  const implied = /rate.?limit/i.test(words) ? 429 : error.type === 'invalid_request_error' ? 400 : 502;
  return upstreamError(stated ?? implied, error);
}

function errorObject(json: JsonObject): JsonObject {
  if (isObject(json.error)) return json.error;
  const { error, ...rest } = json;
  return { ...rest, message: json.message ?? error ?? json.detail };
}

function upstreamError(status: number, error: JsonObject): GatewayError {
  const message = typeof error.message === 'string' ? error.message : JSON.stringify(error.message);
  const type = typeof error.type === 'string' && error.type ? error.type : typeOfStatus(status);
  return new GatewayError(status, type, message || `The provider answered with status ${status}.`, {
    upstream: error,
  });
}
