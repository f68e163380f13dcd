import type { IncomingHttpHeaders } from 'node:http';
import { GatewayError } from '../../base/errors.ts';
import { asObject, asText, parseJson } from '../../base/json-text.ts';
import type { HoldingKind } from '../../stores/stored-object.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type {
  Bridge,
  ByteRelay,
  Endpoint,
  Errand,
  FormEndpoint,
  InferenceRequest,
  Means,
} from '../protocol.ts';
import { annotatedReply, answered } from '../whole-reply.ts';
import { described, heldRef, NO_INFERENCE } from './shared.ts';
import { remixEndpoint } from './videos.ts';

interface Subject {
  kind: HoldingKind;
  id: string;
  path: string;
  query: URLSearchParams;
  job: string | undefined;
}

const COLLECTIONS = { file: '/files', batch: '/batches', video: '/videos' };
const DOWNLOAD_HEADERS = ['content-type', 'content-length', 'content-disposition', 'content-encoding'];
const CHARGE_WAIT = { tries: 30, pauseMs: 100 };

const retrieve = ({ kind, id, path }: Subject): Bridge => ({
  method: 'GET',
  path,
  body: '',
  readReply: (text) => described(kind, text, { id }),
});

const cancel = (subject: Subject): Bridge => ({
  ...retrieve(subject),
  method: 'POST',
  path: `${subject.path}/cancel`,
});

/** A batch is charged from its output, so a quick deletion would leave only an estimate. */
async function untilCharged(job: string, { isCharged, wait }: Means): Promise<void> {
  for (let tries = 0; tries < CHARGE_WAIT.tries; tries++) {
    if (await isCharged(job)) return;
    await wait(CHARGE_WAIT.pauseMs);
  }
  const message = "This is a batch's output, which Weir has yet to read for its cost. Retry shortly.";
  throw new GatewayError(409, 'invalid_request_error', message, { retryAfterMs: 5000 });
}

/** What the provider has already dropped is deleted too, or its record would stay for good. */
const remove = ({ kind, id, path, job }: Subject): Errand => ({
  async prepare(means) {
    if (kind === 'file' && job) await untilCharged(job, means);
    const answer = await means
      .ask({ method: 'DELETE', path, body: '' })
      .catch((error) =>
        error instanceof GatewayError && error.status === 404 ? undefined : Promise.reject(error),
      );
    const text =
      answer?.body.toString() ||
      JSON.stringify({ id, object: kind === 'file' ? kind : `${kind}.deleted`, deleted: true });
    return answered(
      annotatedReply(text, ({ deleted }) => (deleted === false ? {} : { holding: { kind, id } })),
    );
  },
});

const download = (path: string, openBytes: (headers: IncomingHttpHeaders) => ByteRelay): Bridge => ({
  method: 'GET',
  path,
  body: '',
  openBytes,
  readReply: (text) => ({ uncountedTokens: 0, render: () => text }),
});

function content({ path, query }: Subject): Bridge {
  const variant = query.get('variant');
  return download(`${path}/content${variant ? `?${new URLSearchParams({ variant })}` : ''}`, (headers) => ({
    uncountedTokens: 0,
    headers: {
      'content-type': 'application/octet-stream',
      ...Object.fromEntries(Object.entries(headers).filter(([name]) => DOWNLOAD_HEADERS.includes(name))),
      // A file is whatever somebody uploaded, and must not run as a page of the gateway's.
      'x-content-type-options': 'nosniff',
      'content-security-policy': 'sandbox',
    },
  }));
}

const results = ({ id, path }: Subject): Errand => ({
  async prepare({ ask, keep }) {
    const batch = asObject(parseJson((await ask({ method: 'GET', path, body: '' })).body.toString()));
    if (batch.id === id) await keep({ kind: 'batch', id, object: batch });
    const fileId = asText(batch.output_file_id) || asText(batch.error_file_id);
    if (!fileId)
      throw new GatewayError(
        409,
        'invalid_request_error',
        `The batch is ${asText(batch.status)}, and has no results.`,
      );
    return download(`/files/${encodeURIComponent(fileId)}/content`, () =>
      linesAsList(`{"batch_id":${JSON.stringify(id)},"results":[`),
    );
  },
});

/** Turns lines of JSON into the items of a list, as they pass. */
function linesAsList(opening: string): ByteRelay {
  let unsent = opening;
  let inLine = false;
  let lines = 0;
  return {
    uncountedTokens: 0,
    headers: { 'content-type': 'application/json' },
    push(chunk) {
      let text = '';
      for (const [index, piece] of chunk.toString('latin1').split('\n').entries()) {
        if (index > 0) inLine = false;
        if (!inLine && !/[^ \t\r]/.test(piece)) continue;
        text += (inLine || lines++ === 0 ? '' : ',') + piece;
        inLine = true;
      }
      const bytes = Buffer.concat([Buffer.from(unsent), Buffer.from(text, 'latin1')]);
      unsent = '';
      return bytes;
    },
    end: () => `${unsent}]}`,
  };
}

const OPERATIONS = new Map<string, [HoldingKind, type: string, (subject: Subject) => Bridge | Errand]>([
  ['GET /files', ['file', 'file_retrieve', retrieve]],
  ['GET /files/content', ['file', 'file_content', content]],
  ['DELETE /files', ['file', 'file_delete', remove]],
  ['GET /batches', ['batch', 'batch_retrieve', retrieve]],
  ['GET /batches/results', ['batch', 'batch_results', results]],
  ['POST /batches/cancel', ['batch', 'batch_cancel', cancel]],
  ['GET /videos', ['video', 'video_retrieve', retrieve]],
  ['GET /videos/content', ['video', 'video_download', content]],
  ['DELETE /videos', ['video', 'video_delete', remove]],
]);

/** `operation` is the method and the path without the id, as in `GET /files/content`. */
export function heldEndpoint(operation: string, id: string): Endpoint | FormEndpoint | undefined {
  if (operation === 'POST /videos/remix') return remixEndpoint(id);
  const [kind, type, bridge] = OPERATIONS.get(operation) ?? [];
  if (!kind || !type || !bridge) return undefined;
  const path = `${COLLECTIONS[kind]}/${encodeURIComponent(id)}`;
  return {
    protocol: openAiProtocol,
    parse(_body, { query }) {
      const request = (job?: string): InferenceRequest => ({
        ...NO_INFERENCE,
        type,
        unbilled: true,
        state: [heldRef(kind, id)],
        bridge: () => bridge({ kind, id, path, query, job }),
      });
      return { ...request(), withHolding: ({ job }) => request(job) };
    },
  };
}
