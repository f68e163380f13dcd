import type { IncomingHttpHeaders } from 'node:http';
import { GatewayError } from '../../base/errors.ts';
import { asObject, asText, parseJson } from '../../base/json-text.ts';
import type { StoredObjectKind } from '../../stores/stored-object.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type {
  Bridge,
  ByteRelay,
  Endpoint,
  FormEndpoint,
  InferenceRequest,
  MultiStepCall,
  Steps,
} from '../protocol.ts';
import { annotatedReply, readyReply } from '../whole-reply.ts';
import { NO_INFERENCE, storedObjectRef, storedObjectReply } from './shared.ts';
import { remixEndpoint } from './videos.ts';

interface Subject {
  kind: StoredObjectKind;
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
  readReply: (text) => storedObjectReply(kind, text, { id, isRefresh: true }),
});

const cancel = (subject: Subject): Bridge => ({
  ...retrieve(subject),
  method: 'POST',
  path: `${subject.path}/cancel`,
});

/** A batch is charged from its output, so a quick deletion would leave only an estimate. */
async function untilCharged(job: string, { isCharged, wait }: Steps): Promise<void> {
  for (let tries = 0; tries < CHARGE_WAIT.tries; tries++) {
    if (await isCharged(job)) return;
    await wait(CHARGE_WAIT.pauseMs);
  }
  const message = "This is a batch's output, which Weir has yet to read for its cost. Retry shortly.";
  throw new GatewayError(409, 'invalid_request_error', message, { retryAfterMs: 5000 });
}

/** What the provider has already dropped is deleted too, or its record would stay for good. */
const remove = ({ kind, id, path, job }: Subject): MultiStepCall => ({
  async prepare(steps) {
    if (kind === 'file' && job) await untilCharged(job, steps);
    const answer = await steps
      .ask({ method: 'DELETE', path, body: '' })
      .catch((error) =>
        error instanceof GatewayError && error.status === 404 ? undefined : Promise.reject(error),
      );
    const text =
      answer?.body.toString() ||
      JSON.stringify({ id, object: kind === 'file' ? kind : `${kind}.deleted`, deleted: true });
    return readyReply(
      annotatedReply(text, ({ deleted }) => (deleted === false ? {} : { storedObject: { kind, id } })),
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

const results = ({ id, path }: Subject): MultiStepCall => ({
  async prepare({ ask, save }) {
    const batch = asObject(parseJson((await ask({ method: 'GET', path, body: '' })).body.toString()));
    if (batch.id === id) await save({ kind: 'batch', id, object: batch });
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

const OPERATIONS = new Map<
  string,
  [StoredObjectKind, type: string, (subject: Subject) => Bridge | MultiStepCall]
>([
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
export function storedObjectEndpoint(operation: string, id: string): Endpoint | FormEndpoint | undefined {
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
        state: [storedObjectRef(kind, id)],
        bridge: () => bridge({ kind, id, path, query, job }),
      });
      return { ...request(), withStoredObject: ({ job }) => request(job) };
    },
  };
}
