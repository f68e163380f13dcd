import { contentKind } from '../../base/content-kind.ts';
import { badRequest } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';
import type { JsonNode } from '../../base/json-node.ts';
import type { Form } from '../../base/uploads/form.ts';
import { uploadsIn } from '../../base/uploads/form.ts';
import { LineReader } from '../../base/uploads/lines.ts';
import type { FilePayload } from '../../base/uploads/payload.ts';
import { fileOf, formFields, relayedForm } from '../media/form-fields.ts';
import { findNamedInForm } from '../named/find-named.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type { Bridge, FormEndpoint, InferenceRequest, RequestContext, Steps } from '../protocol.ts';
import { requireApi, shortText } from '../request-body.ts';
import { BatchCheck, linesOf, withModel } from './batch-lines.ts';
import { NO_INFERENCE, storedObjectReply } from './shared.ts';

export const namedProvider = (root: JsonNode, { query, headers }: RequestContext): string | undefined =>
  (shortText(root.get('provider')) || query.get('provider') || header(headers, 'x-model-provider'))?.slice(
    0,
    253,
  ) || undefined;

export const fileUploadEndpoint: FormEndpoint = {
  protocol: openAiProtocol,
  // A line, and the request in it.
  bytesRead: (form) =>
    form.some(([name, value]) => name === 'purpose' && value === 'batch')
      ? 2 * Math.max(0, ...uploadsIn(form).map(({ longestLine }) => longestLine))
      : 0,
  parseForm(form, context) {
    const root = formFields(form, ['purpose', 'provider', 'filename']);
    const purpose = root.get('purpose').requiredText();
    const upload = fileOf(form, 'file');
    const file = { ...upload, filename: shortText(root.get('filename')) || upload.filename || 'file.jsonl' };
    const request: InferenceRequest = {
      ...NO_INFERENCE,
      type: 'file_upload',
      ...findNamedInForm(form),
      unbilled: true,
      creates: 'file',
      provider: namedProvider(root, context),
      bridge(target) {
        requireApi(target, 'files');
        return uploadOf(form, file, { isPlain: contentKind(upload.head) === 'plain' });
      },
    };
    return purpose === 'batch' ? batchInput(request, form, file) : request;
  },
};

const uploadOf = (
  form: Form,
  file: FilePayload,
  known?: Parameters<typeof storedObjectReply>[2],
): Bridge => ({
  path: '/files',
  body: relayedForm(form, [['file', file]], ['filename']),
  readReply: (text) => storedObjectReply('file', text, known),
});

/** It is routed by the model of its lines, so the key's lists apply before anything is sent. */
async function batchInput(
  request: InferenceRequest,
  form: Form,
  file: FilePayload,
): Promise<InferenceRequest> {
  const [check, reader] = [new BatchCheck(), new LineReader()];
  for await (const lines of linesOf(file, reader))
    for (const { text, number } of lines) check.add(text, `Line ${number}`, 'file');
  if (!check.model) throw badRequest('file: It holds no request.', 'file');
  return {
    ...request,
    model: check.model,
    ...check.namedWith(request),
    bridge(target) {
      requireApi(target, 'files');
      const { upstream } = target.model;
      const known = { lines: check.linesFor(upstream) };
      if (reader.plain && upstream === check.model) return uploadOf(form, file, known);
      target.notes.change('file');
      return { prepare: async (steps) => uploadOf(form, await rewritten(file, upstream, steps), known) };
    },
  };
}

/** Plain lines, each with the provider's own name for the model. */
async function rewritten(file: FilePayload, model: string, steps: Steps): Promise<FilePayload> {
  const spool = await steps.spool();
  for await (const lines of linesOf(file))
    for (const chunk of withModel(
      lines.map(({ text }) => text),
      model,
    ).chunks())
      await spool.append(chunk);
  return spool.asFile(file.filename, file.type);
}
