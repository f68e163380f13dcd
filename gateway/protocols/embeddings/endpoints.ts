import { badReply } from '../../base/errors.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, parseJson, withMember } from '../../base/json-text.ts';
import { geminiProtocol } from '../gemini/errors.ts';
import { field, modelPath } from '../gemini/fields.ts';
import { listOf } from '../gemini/read-request.ts';
import { InputMeter } from '../input-meter.ts';
import { findNamed } from '../named/find-named.ts';
import { openAiProtocol } from '../openai/errors.ts';
import { readUsage } from '../openai/usage.ts';
import { annotated } from '../openai-chat/write-reply.ts';
import type { Bridge, BridgeTarget, Endpoint, FanOutReply, Output } from '../protocol.ts';
import { readError } from '../provider-errors.ts';
import { relayedBody } from '../relayed.ts';
import { readJsonBody, readModels, refuseAmbiguity, requireApi, shortText } from '../request-body.ts';
import { BYTES_PER_TOKEN, makeUsage } from '../usage.ts';
import { replyLacks, wholeReply } from '../whole-reply.ts';
import type { EmbeddingJob } from './embedder.ts';
import { COHERE_TYPES, embedderFor, GOOGLE_TASKS, googleTokens } from './embedders.ts';

const MAX_TEXTS = 2048;
const FACTS = { type: 'embedding', stream: false, outputCap: 0, choices: 1 };

type Render = (vectors: number[][], tokens: number) => (extraFields: string) => string;

export const embeddingsEndpoint = (deployment?: string): Endpoint => ({
  protocol: openAiProtocol,
  parse(body) {
    const root = readJsonBody(body, ['model', 'models', 'input']);
    const models = readModels(root, deployment);
    const { value } = root.get('input');
    if (typeof value !== 'string' && !(Array.isArray(value) && value.length > 0))
      root.get('input').fail('Write a string, or a list of them.');
    return {
      ...FACTS,
      ...models,
      ...findNamed(root),
      ...new InputMeter().measure(body),
      bridge: (target) => bridgeOpenAi(root.fresh(), target),
    };
  },
});

function bridgeOpenAi(root: JsonNode, target: BridgeTarget): Bridge {
  requireApi(target, 'embeddings');
  const { family } = target.provider.vendor;
  // Not every backend writes base64, which OpenAI's SDKs ask for unbidden.
  if ((family === 'openai' || family === 'azure') && !target.backend)
    return { path: '/embeddings', body: relayedBody(root, target), readReply: relayEmbeddings };

  const input = root.get('input');
  if (Array.isArray(input.value) && typeof input.value[0] !== 'string')
    target.notes.refuse('input', "another vendor's token ids. Send text");
  const base64 = root.get('encoding_format').oneOf(['float', 'base64']) === 'base64';
  const job = {
    dimensions: root.get('dimensions').integer(1),
    ...readPurpose(root.get('input_type', 'task_type'), target),
  };
  return embed(root, input.texts() ?? [], job, target, (vectors, tokens) => {
    const encode = (vector: number[]) =>
      base64 ? Buffer.from(new Float32Array(vector).buffer).toString('base64') : vector;
    const data = vectors.map((vector, index) => ({ object: 'embedding', index, embedding: encode(vector) }));
    const usage = { prompt_tokens: tokens, total_tokens: tokens };
    return (extraFields) =>
      annotated({ object: 'list', data, model: target.model.upstream, usage }, extraFields);
  });
}

function relayEmbeddings(text: string) {
  const output: Output = { uncountedTokens: 0 };
  return wholeReply(text, output, (reply) => {
    if (!Array.isArray(reply.data)) throw replyLacks(reply, 'data');
    const { prompt_tokens, total_tokens } = asObject(reply.usage);
    output.usage = readUsage({ prompt_tokens: prompt_tokens || total_tokens }, undefined);
    return (extraFields) => withMember(text, reply, 'extra_fields', extraFields);
  });
}

export const geminiEmbedEndpoint = (model: string, batch: boolean): Endpoint => ({
  protocol: geminiProtocol,
  parse(body) {
    const root = readJsonBody(body, ['model', 'requests']);
    return {
      ...FACTS,
      ...readModels(root, model),
      // Weir writes each request's model itself.
      state: findNamed(root, { hasOutsideFiles: true }).state,
      ...new InputMeter().measure(body),
      bridge: (target) => bridgeGemini(root.fresh(), batch, target),
    };
  },
});

function bridgeGemini(root: JsonNode, batch: boolean, target: BridgeTarget): Bridge {
  requireApi(target, 'embeddings');
  const requests = batch ? root.get('requests').items() : [root];
  if (target.provider.vendor.family === 'gemini') return relayGemini(root, requests, batch, target);
  const jobs = requests.map((request) => ({
    dimensions: field(request, 'outputDimensionality').integer(1),
    ...readPurpose(field(request, 'taskType'), target),
  }));
  const [job = root.get('requests').fail('Write at least 1 item.')] = jobs;
  if (new Set(jobs.map((other) => JSON.stringify(other))).size > 1)
    root.get('requests').fail('Give every request the same taskType and outputDimensionality.');
  const texts = requests.map((request) => {
    request.ignore('model');
    request.get('content').ignore('role');
    return listOf(request.get('content').get('parts'))
      .map((part) => part.get('text').text() ?? target.notes.refuse(part.path, 'anything but text to embed'))
      .join('\n');
  });
  return embed(root, texts, job, target, (vectors) => {
    const embeddings = vectors.map((values) => ({ values }));
    return () => JSON.stringify(batch ? { embeddings } : { embedding: embeddings[0] });
  });
}

function relayGemini(root: JsonNode, requests: JsonNode[], batch: boolean, target: BridgeTarget): Bridge {
  for (const request of batch ? requests : []) {
    refuseAmbiguity(request, ['model']);
    request.get('model').set(`models/${target.model.upstream}`);
  }
  return {
    path: modelPath(target, batch ? 'batchEmbedContents' : 'embedContent'),
    body: relayedBody(root, target, { modelInBody: false }),
    readReply(text) {
      const output: Output = { uncountedTokens: 0 };
      return wholeReply(text, output, (reply) => {
        if (!reply.embeddings && !reply.embedding) throw replyLacks(reply, 'embeddings');
        output.usage = makeUsage({ inputTokens: googleTokens(reply) });
        return () => text;
      });
    },
  };
}

function readPurpose(
  node: JsonNode,
  { notes, provider }: BridgeTarget,
): Pick<EmbeddingJob, 'purpose' | 'googleTask'> & { purposeField: string } {
  // It is repeated for each text.
  const name = shortText(node);
  const purpose = [...Object.entries(GOOGLE_TASKS), ...Object.entries(COHERE_TYPES)].find(
    ([, spelling]) => spelling === name,
  )?.[0];
  const googleTask =
    ['gemini', 'vertex'].includes(provider.vendor.family) && /^[A-Z_]+$/.test(name ?? '') ? name : undefined;
  if (name && !purpose && !googleTask) notes.drop(node.path);
  return {
    googleTask,
    purpose: purpose as EmbeddingJob['purpose'],
    purposeField: node.path.replace(/\d+/, ''),
  };
}

/** Makes as many calls as the model needs for these texts, and joins their vectors in order. */
function embed(
  root: JsonNode,
  texts: string[],
  job: ReturnType<typeof readPurpose> & EmbeddingJob,
  target: BridgeTarget,
  render: Render,
): Bridge {
  if (texts.length > MAX_TEXTS) target.notes.refuse('input', `more than ${MAX_TEXTS} texts at once`);
  const embedder = embedderFor(target, job);
  const size = embedder.textsPerCall;
  const groups = Array.from({ length: Math.ceil(texts.length / size) }, (_, index) =>
    texts.slice(index * size, (index + 1) * size),
  );
  root.ignore('model', 'fallbacks');
  for (const unread of root.unread()) target.notes.drop(unread.path);
  if (job.purpose && embedder.purposeless) target.notes.drop(job.purposeField);

  return {
    path: embedder.path,
    body: groups.map((group) => JSON.stringify(embedder.body(group))),
    readReply(text) {
      const output: Output = { uncountedTokens: 0 };
      return wholeReply(text, output, (json) => {
        const { replies, failure } = json as unknown as FanOutReply;
        const read = replies
          .map((reply) => parseJson(reply))
          .map((reply) => embedder.read(Array.isArray(reply) ? { list: reply } : asObject(reply)));
        // Several of these APIs count nothing.
        const estimate = (index: number) =>
          Math.ceil(Buffer.byteLength(groups[index]?.join('') ?? '') / BYTES_PER_TOKEN);
        const tokens = read.reduce((sum, { tokens }, index) => sum + (tokens || estimate(index)), 0);
        output.usage = makeUsage({ inputTokens: tokens });
        if (failure) throw readError(failure.status, failure.body);
        const vectors = read.flatMap(({ vectors }) => vectors);
        if (
          vectors.length !== texts.length ||
          !vectors.every(
            (vector) => Array.isArray(vector) && vector.length > 0 && vector.every(Number.isFinite),
          )
        )
          throw badReply('did not send one vector for each text');
        return render(vectors as number[][], tokens);
      });
    },
  };
}
