import { serialize } from 'node:v8';
import { HEAD_BYTES } from '../../../base/content-kind.ts';
import { badRequest } from '../../../base/errors.ts';
import type { Form } from '../../../base/uploads/form.ts';
import { findEndpoint } from '../../../protocols/paths.ts';
import type { FormEndpoint, InferenceRequest } from '../../../protocols/protocol.ts';
import type { StoredObject } from '../../../stores/stored-object.ts';
import type { PortableBytes, PortableOrigin } from '../portable.ts';
import { load, spoolAt } from './files.ts';

/** The main thread takes a tenth of a second to receive this much. */
const MAX_FACTS_BYTES = 4 * 2 ** 20;

export type Facts = Omit<InferenceRequest, 'bridge'>;

/** A request's body in a worker. Its parsed form is several times its size, so that is dropped whenever memory is due. */
export class HeldBody {
  storedObject: StoredObject | undefined;
  readonly #origin: PortableOrigin;
  #request: InferenceRequest | undefined;

  constructor(origin: PortableOrigin) {
    this.#origin = origin;
  }

  get bytes(): Buffer {
    return load(this.#origin.body as PortableBytes);
  }

  async request(): Promise<InferenceRequest> {
    this.#request ??= await this.#parse();
    return (this.storedObject && this.#request.withStoredObject?.(this.storedObject)) ?? this.#request;
  }

  forget(): void {
    this.#request = undefined;
  }

  #parse(): InferenceRequest | Promise<InferenceRequest> {
    const { route, headers, body } = this.#origin;
    const context = { headers, query: new URLSearchParams(this.#origin.query) };
    const endpoint = findEndpoint(
      route?.method ?? '',
      route?.path ?? '',
      context.query,
    ) as Required<FormEndpoint>;
    if (!Array.isArray(body)) return endpoint.parse(load(body), context);
    const form: Form = body.map(([name, value]) => {
      if (typeof value === 'string') return [name, value];
      const { range, filename, type, longestLine } = value;
      const spool = spoolAt(range.fd, range.length);
      const head = load({ ...range, length: Math.min(range.length, HEAD_BYTES) });
      return [name, { ...spool.asFile(filename, type), head, spool, longestLine }];
    });
    return endpoint.parseForm(form, context);
  }
}

export function factsOf(request: InferenceRequest): Facts {
  const plain = Object.entries(request).filter(([, value]) => typeof value !== 'function');
  const facts = Object.fromEntries(plain) as Facts;
  const longest = Math.max(
    facts.user?.length ?? 0,
    ...(facts.state ?? []).slice(0, 10_000).map(({ id }) => id.length),
  );
  if (longest <= MAX_FACTS_BYTES && serialize(facts).length <= MAX_FACTS_BYTES) return facts;
  throw badRequest(
    'The request has too many images, files and ids, or too long a user or id. Send fewer, or shorter.',
  );
}
