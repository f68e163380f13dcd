/** Calls to the admin API. Paths are relative, so that the console works behind a path prefix. */

export class ApiError extends Error {
  /** 0 if there was no answer. */
  readonly status: number;
  readonly type: string;

  constructor(status: number, type: string, message: string) {
    super(message);
    this.status = status;
    this.type = type;
  }
}

export interface ErrorBody {
  error?: { type?: string; message?: string };
}

export const asApiError = (error: unknown): ApiError =>
  error instanceof ApiError
    ? error
    : new ApiError(0, 'unreachable', 'The gateway did not answer. Check that it is running.');

export const SESSION_PATH = 'api/session';
/** Fired on `window` after a 401, which means either an ended session or a wrong virtual key. */
export const SESSION_IN_DOUBT = 'weir:session-in-doubt';

interface Call {
  method?: string;
  body?: unknown;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

/** Gives the response whatever its status. */
export async function send(path: string, { body, headers, ...rest }: Call = {}): Promise<Response> {
  const response = await fetch(path, {
    ...rest,
    body: JSON.stringify(body),
    headers: {
      // With this, a 401 carries no Basic challenge, so the browser shows no prompt of its own.
      'x-requested-with': 'weir-console',
      ...(body !== undefined && { 'content-type': 'application/json' }),
      ...headers,
    },
  });
  if (response.status === 401 && path !== SESSION_PATH) dispatchEvent(new Event(SESSION_IN_DOUBT));
  return response;
}

export async function errorOf(response: Response): Promise<ApiError> {
  // A proxy in front of the gateway may answer in HTML.
  const body: ErrorBody | null = await response.json().catch(() => null);
  const { type = 'http_error', message = `The answer had status ${response.status}.` } = body?.error ?? {};
  return new ApiError(response.status, type, message);
}

export async function call(path: string, options?: Call): Promise<Response> {
  const response = await send(path, options);
  if (!response.ok) throw await errorOf(response);
  return response;
}

export const get = async <T>(path: string, signal: AbortSignal, headers?: Call['headers']): Promise<T> =>
  (await call(path, { signal, headers })).json();
