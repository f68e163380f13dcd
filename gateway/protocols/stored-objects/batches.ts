import { badReply, badRequest } from '../../base/errors.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asText, parseJson, Raw, writeJson } from '../../base/json-text.ts';
import { formPayload } from '../../base/uploads/form.ts';
import type { BatchLines } from '../../stores/stored-object.ts';
import { bodyUser } from '../body-user.ts';
import { findNamed, type Named } from '../named/find-named.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type { Bridge, Endpoint, InferenceRequest, RequestContext } from '../protocol.ts';
import { readJsonBody, requireApi, requireList, shortText } from '../request-body.ts';
import { NO_USAGE } from '../usage.ts';
import { BatchCheck, batchEndpointOf, withModel } from './batch-lines.ts';
import { namedProvider } from './files.ts';
import { NO_INFERENCE, storedObjectRef, storedObjectReply } from './shared.ts';

/** For a line without a cap, if the provider never says what the batch used. */
const ASSUMED_OUTPUT_TOKENS = 1000;
const FILE_FIELD = 'input_file_id';

export const batchEndpoint: Endpoint = {
  protocol: openAiProtocol,
  parse(body, context) {
    const root = readJsonBody(body, [FILE_FIELD, 'requests', 'endpoint', 'model', 'provider']);
    const endpoint = batchEndpointOf(root.get('endpoint'));
    const fileId = root.get(FILE_FIELD).text();
    if (root.get('requests').present === (fileId !== undefined))
      root.get(FILE_FIELD).fail('Give either this or requests.');
    const known = fileId === undefined ? [] : [storedObjectRef('file', fileId, FILE_FIELD)];
    const named = findNamed(root, { known, except: ['requests'] });
    const request =
      fileId === undefined ? inline(root, endpoint, named, context) : fromFile(root, endpoint, named, fileId);
    return { ...request, user: bodyUser(root) };
  },
};

function batchRequest(
  { input, count, outputTokens, uncappedChoices, hasAudio, innerModels }: BatchLines,
  bridge: InferenceRequest['bridge'],
): InferenceRequest {
  return {
    ...NO_INFERENCE,
    type: 'batch_create',
    creates: 'batch',
    input,
    hasAudio,
    innerModels,
    requests: count,
    outputCap: outputTokens,
    uncappedChoices,
    priceVariant: { batch: true },
    assumed: {
      ...NO_USAGE,
      requests: count,
      inputTokens: input.estimate,
      outputTokens: outputTokens + uncappedChoices * ASSUMED_OUTPUT_TOKENS,
    },
    bridge,
  };
}

function creation(given: JsonNode, fileId: string): Bridge {
  const root = given.fresh();
  for (const name of ['requests', 'model', 'provider', 'fallbacks']) root.get(name).remove();
  root.get(FILE_FIELD).set(fileId);
  if (!root.get('completion_window').present) root.get('completion_window').set('24h');
  return { path: '/batches', body: root.toText(), readReply: (text) => storedObjectReply('batch', text) };
}

function fromFile(root: JsonNode, endpoint: string, named: Named, fileId: string): InferenceRequest {
  const unchecked = () => {
    throw badRequest(
      `${FILE_FIELD}: Its lines have not been checked. Upload it with purpose "batch".`,
      FILE_FIELD,
    );
  };
  return {
    ...NO_INFERENCE,
    type: 'batch_create',
    ...named,
    bridge: unchecked,
    withStoredObject({ lines = unchecked() }) {
      if (lines.endpoint !== endpoint)
        root.get('endpoint').fail(`The file's lines are for /v1${lines.endpoint}.`);
      return batchRequest(lines, ({ model }) => {
        // It would be checked and priced as one model, and run as another.
        if (model.upstream !== lines.upstreamModel)
          throw badRequest(
            `${FILE_FIELD}: "${model.name}" has come to mean another model. Upload the file again.`,
            FILE_FIELD,
          );
        return creation(root, fileId);
      });
    },
  };
}

function inline(root: JsonNode, endpoint: string, named: Named, context: RequestContext): InferenceRequest {
  requireList(root.get('requests'), 'Give a list of requests.');
  const check = new BatchCheck();
  const sharedModel = shortText(root.get('model'));
  const texts = root
    .get('requests')
    .items()
    .map((item) => {
      const body = item.get('body', 'params');
      if (sharedModel && !body.get('model').present) body.get('model').set(sharedModel);
      const text = writeJson({
        custom_id: item.get('custom_id').requiredText(),
        method: 'POST',
        url: item.get('url').text() ?? root.get('endpoint').text(),
        body: new Raw(body.rawObject() ?? body.fail('Missing. Write the request.')),
      });
      check.add(text, item.path, item.path);
      return text;
    });
  if (check.endpoint !== endpoint) root.get('endpoint').fail(`The requests are for /v1${check.endpoint}.`);
  const request = batchRequest(check.linesFor(''), (target) => {
    requireApi(target, 'files');
    const { upstream } = target.model;
    return {
      async prepare({ ask, save }) {
        const lines = withModel(texts, upstream);
        const file = {
          type: 'application/jsonl',
          filename: 'file.jsonl',
          length: lines.length,
          chunks: () => lines.chunks(),
        };
        const answer = await ask({
          path: '/files',
          body: formPayload([
            ['purpose', 'batch'],
            ['file', file],
          ]),
        });
        const object = asObject(parseJson(answer.body.toString()));
        const id = asText(object.id);
        if (!id) throw badReply("sent a reply without the file's id");
        await save({ kind: 'file', id, object, lines: check.linesFor(upstream) });
        return creation(root, id);
      },
    };
  });
  return {
    ...request,
    model: check.model,
    provider: namedProvider(root, context),
    ...check.namedWith(named),
  };
}
