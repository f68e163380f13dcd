export interface ErrorDetails {
  /** The request field at fault. */
  param?: string;
  retryAfterMs?: number;
  /** No wait cures it, so not even a 429 names a time to retry. */
  lasting?: boolean;
  /** For the caller's SDK, which recovers from some errors by itself. */
  recovery?: Record<string, unknown>;
  /** The provider's own error object. Its presence marks the error as the provider's. */
  upstream?: Record<string, unknown>;
}

/** A request that ends badly, in terms that each client protocol renders in its own shape. */
export class GatewayError extends Error {
  readonly status: number;
  readonly type: string;
  readonly details: ErrorDetails;

  constructor(status: number, type: string, message: string, details: ErrorDetails = {}) {
    super(message);
    this.status = status;
    this.type = type;
    this.details = details;
  }
}

export const badRequest = (message: string, param?: string): GatewayError =>
  new GatewayError(400, 'invalid_request_error', message, { param });

export const badReply = (problem: string): GatewayError =>
  new GatewayError(502, 'upstream_bad_response', `The provider ${problem}. Retry the request.`);

export const CLIENT_GONE = new GatewayError(499, 'request_cancelled', 'The caller hung up.');

export const SHUTTING_DOWN = new GatewayError(
  503,
  'gateway_shutting_down',
  'This gateway is shutting down. Retry the request.',
  {
    retryAfterMs: 1000,
  },
);

export const OVERLOADED = new GatewayError(
  503,
  'gateway_overloaded',
  'This gateway is overloaded. Retry shortly.',
  { retryAfterMs: 1000 },
);

export const NOT_CONFIGURED = new GatewayError(
  503,
  'gateway_not_ready',
  'This gateway has no configuration yet.',
  {
    retryAfterMs: 1000,
  },
);

export function recordsUnreachable(): never {
  const message = 'What this key has stored cannot be checked while Redis is unreachable.';
  throw new GatewayError(503, 'ledger_unavailable', message, { retryAfterMs: 1000 });
}
