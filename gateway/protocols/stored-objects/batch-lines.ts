import { badRequest, GatewayError } from '../../base/errors.ts';
import { JsonNode } from '../../base/json-node.ts';
import { JsonPieces } from '../../base/json-pieces.ts';
import { makeRoom } from '../../base/memory.ts';
import { LineReader } from '../../base/uploads/lines.ts';
import type { Payload } from '../../base/uploads/payload.ts';
import { digestOf } from '../../stores/owner-store.ts';
import type { BatchLines, InnerModel } from '../../stores/stored-object.ts';
import { embeddingsEndpoint } from '../embeddings/endpoints.ts';
import { MAX_ID_LENGTH, MAX_INNER_MODELS, MAX_REFS, type Named, tooManyRefs } from '../named/find-named.ts';
import { chatEndpoint } from '../openai-chat/endpoint.ts';
import { completionsEndpoint } from '../openai-completions/endpoint.ts';
import { responsesEndpoint } from '../openai-responses/endpoint.ts';
import type { InferenceRequest, StateRef } from '../protocol.ts';
import { readJsonBody } from '../request-body.ts';

const MAX_LINES = 50_000;
/** With the ids of earlier answers' items, which each line may have some of. */
const MAX_IDS = 100_000;
const NO_CONTEXT = { headers: {}, query: new URLSearchParams() };
const ENDPOINTS = new Map([
  ['/chat/completions', chatEndpoint()],
  ['/completions', completionsEndpoint()],
  ['/responses', responsesEndpoint()],
  ['/embeddings', embeddingsEndpoint()],
]);

/** Without `/v1`, which Azure leaves out. */
export function batchEndpointOf(field: JsonNode): string {
  const path = field.requiredText().replace(/^\/v1/, '');
  return ENDPOINTS.has(path)
    ? path
    : field.fail(`Write one of ${[...ENDPOINTS.keys()].map((known) => `/v1${known}`).join(', ')}.`);
}

/** Apart from the request in it, so that a long line is not in memory as both at once. */
function readLine(text: string): { endpoint: string; body: Buffer } {
  // Its text in one piece, its bytes, and those parsed.
  makeRoom(7 * text.length);
  const line = readJsonBody(Buffer.from(text), ['method', 'url', 'body', 'custom_id']);
  line.get('custom_id').requiredText();
  line.get('method').oneOf(['POST']);
  const [endpoint, body] = [batchEndpointOf(line.get('url')), line.get('body')];
  if (!body.present) body.fail('Missing. Write the request.');
  return { endpoint, body: Buffer.from(body.toText()) };
}

/** Reads each line of a batch as the request that it is, and adds up the most that they can use. */
export class BatchCheck {
  model = '';
  readonly #lines = {
    endpoint: '',
    count: 0,
    input: { bound: 0, estimate: 0 } as BatchLines['input'],
    outputTokens: 0,
    uncappedChoices: 0,
    hasAudio: false,
  };
  readonly #state = new Map<string, StateRef>();
  readonly #models = new Map<string, InnerModel>();
  #neededRefs = 0;

  /** What the lines name, and what the request around them does. */
  namedWith({ state = [], innerModels = [] }: Pick<InferenceRequest, 'state' | 'innerModels'>): Named {
    return {
      state: [...this.#state.values(), ...state],
      innerModels: [...this.#models.values(), ...innerModels],
    };
  }

  get endpoint(): string {
    return this.#lines.endpoint;
  }

  linesFor(upstreamModel: string): BatchLines {
    return { ...this.#lines, upstreamModel, innerModels: [...this.#models.values()] };
  }

  /** Throws a 400 that begins with `where`. */
  add(text: string, where: string, param: string): void {
    try {
      this.#add(readLine(text));
    } catch (error) {
      if (!(error instanceof GatewayError) || error.status !== 400) throw error;
      throw badRequest(`${where}: ${error.message.replace('The request body', 'It')}`, param);
    }
  }

  #add({ endpoint, body }: ReturnType<typeof readLine>): void {
    const lines = this.#lines;
    if (++lines.count > MAX_LINES) throw badRequest(`A batch may hold ${MAX_LINES} requests.`);
    const request = ENDPOINTS.get(endpoint)?.parse(body, NO_CONTEXT);
    if (!request) return;
    if (request.stream) throw badRequest('body.stream: A batch cannot stream.');
    if (request.fallbacks.length > 0) throw badRequest('body.fallbacks: A batch has no fallbacks.');
    lines.endpoint ||= endpoint;
    this.model ||= request.model;
    if (endpoint !== lines.endpoint)
      throw badRequest(`url: A batch has one endpoint, and this one's is /v1${lines.endpoint}.`);
    if (request.model !== this.model)
      throw badRequest(`body.model: A batch has one model, and this one's is "${this.model}".`);

    lines.input.bound += request.input.bound;
    lines.input.estimate += request.input.estimate;
    const isUnseen =
      request.input.media?.some(({ kind }) => kind !== 'image') ||
      request.state?.some(({ isRead }) => isRead) ||
      request.hostedTools?.loop;
    if (isUnseen) lines.input.unseenLines = (lines.input.unseenLines ?? 0) + 1;
    lines.hasAudio ||= request.hasAudio;
    if (request.outputCap === undefined) lines.uncappedChoices += request.choices;
    else lines.outputTokens += request.outputCap * request.choices;
    for (const ref of request.state ?? []) this.#addRef(ref);
    for (const model of request.innerModels ?? [])
      if (model.isTool || !this.#models.has(model.name)) this.#models.set(model.name, model);
    if (this.#models.size > MAX_INNER_MODELS)
      throw badRequest(`A batch may name at most ${MAX_INNER_MODELS} models in its tools.`);
  }

  #addRef(ref: StateRef): void {
    const { id, kind, need } = ref;
    // Encrypted reasoning names nothing that the provider looks up, and keeping it would keep most of the file.
    if (need === 'prefer' && id.length > MAX_ID_LENGTH) return;
    const name = `${kind} ${need} ${id.length > MAX_ID_LENGTH ? digestOf(id) : id}`;
    if (this.#state.has(name)) return;
    this.#state.set(name, ref);
    if (need !== 'prefer' && ++this.#neededRefs > MAX_REFS) throw tooManyRefs(MAX_REFS);
    if (this.#state.size > MAX_IDS) throw tooManyRefs(MAX_IDS);
  }
}

/** The lines of a batch's input, each with the provider's own name for the model. */
export function withModel(lines: readonly string[], model: string): JsonPieces {
  const out = new JsonPieces();
  for (const line of lines) {
    const root = JsonNode.parse(line);
    root.get('body').get('model').set(model);
    root.addTo(out).add('\n');
  }
  return out;
}

export async function* linesOf(file: Payload, reader = new LineReader()) {
  for await (const chunk of file.chunks()) yield reader.push(chunk);
  yield reader.push();
}
