import { z } from 'zod';
import { GatewayError } from '../../base/errors.ts';

/** Plugins may be plain JavaScript, so what they return is checked. */

const FRAMING =
  /^(content-length|transfer-encoding|(proxy-)?connection|keep-alive|upgrade|trailer|te|http2-settings)$/;
const headerName = z
  .string()
  .regex(/^[\w!#$%&'*+.^`|~-]+$/)
  .toLowerCase()
  .refine((name) => !FRAMING.test(name));
const headerValue = z.string().regex(/^[\t -~]*$/, 'Write a header value in printable ASCII.');
const status = z.int().min(200).max(599);
const body = z.string();

const refuse = z.strictObject({
  message: z.string().max(10_000),
  status: status.min(400).default(403),
  fallback: z.boolean().default(false),
});
const answer = z.strictObject({
  status: status.default(200),
  headers: z.record(headerName, headerValue).default({}),
  body,
});
const headers = z.record(headerName, headerValue.nullable());
const result = <S extends z.ZodRawShape>(shape: S) => z.strictObject({ ...shape, refuse }).partial();

export const RESULTS = {
  httpPre: result({ headers, body, answer }),
  httpPost: result({ headers, body, status }),
  modelPre: result({ body, answer }),
  modelPost: result({ body }),
  streamChunk: result({ data: z.string().min(1), drop: z.boolean() }),
};

export type HookResult<H extends keyof typeof RESULTS> = z.output<(typeof RESULTS)[H]>;

export class PluginRefusal extends GatewayError {
  readonly fallback: boolean;

  constructor({ status, message, fallback }: z.output<typeof refuse>, type = 'plugin_refused') {
    super(status, type, message);
    this.fallback = fallback;
  }
}
