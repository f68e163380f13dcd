import { awkward } from '../media.ts';

/** OpenAI's files, batches and videos. As there, each credential sees only its own. */
export function storingProvider() {
  const things = new Map();
  let count = 0;
  function make(call, prefix, fields, content = undefined) {
    const object = { id: `${prefix}${++count}`, created_at: count, ...fields };
    things.set(object.id, { object, content, credential: call.credential });
    return object;
  }
  const makeFile = (call, filename, purpose, bytes) =>
    make(call, 'file-', { object: 'file', filename, purpose, bytes: bytes.length }, bytes);
  const makeVideo = (call, { model, seconds = '4', size = '720x1280' }) =>
    make(call, 'video_', { object: 'video', status: 'queued', model, seconds, size }, awkward());
  const own = (call, id) => (things.get(id)?.credential === call.credential ? things.get(id) : undefined);

  async function create(call, collection) {
    const fields = call.headers['content-type'].includes('multipart')
      ? Object.fromEntries(await call.form())
      : call.body;
    if (collection === 'files') return makeFile(call, fields.file.name, fields.purpose, fields.file.bytes);
    if (collection === 'videos') return makeVideo(call, fields);
    return (
      own(call, fields.input_file_id) &&
      make(call, 'batch_', { object: 'batch', status: 'validating', ...fields })
    );
  }

  async function handle(call) {
    const [, collection, id, action] =
      /^\/v1\/(files|batches|videos)(?:\/([^/?]+))?(?:\/(\w+))?/.exec(call.path) ?? [];
    if (!collection) return call.answer();
    const thing = own(call, id);
    if (id && !thing) return call.fail(404);
    if (action === 'content') return call.send('application/octet-stream', thing.content);
    if (call.method === 'DELETE') return call.json(200, { id, deleted: things.delete(id) });
    if (action === 'cancel') thing.object.status = 'cancelled';
    const object = !id
      ? await create(call, collection)
      : action === 'remix'
        ? makeVideo(call, thing.object)
        : thing.object;
    return object ? call.json(200, object) : call.fail(404);
  }

  return {
    things,
    handle,
    linesOf: (batchId) =>
      String(things.get(things.get(batchId).object.input_file_id).content)
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line)),
    /** Answers each line with `usage`, except those whose id starts with "fail". */
    completeBatch(id, usage, fields = {}) {
      const batch = things.get(id);
      const results = this.linesOf(id).map(({ custom_id }) => ({
        custom_id,
        response: custom_id.startsWith('fail')
          ? { status_code: 400, body: { error: {} } }
          : { status_code: 200, body: { text: '北', usage } },
      }));
      const output = makeFile(
        batch,
        'output.jsonl',
        'batch_output',
        Buffer.from(results.map((result) => `${JSON.stringify(result)}\n`).join('')),
      );
      Object.assign(batch.object, {
        status: 'completed',
        output_file_id: output.id,
        request_counts: { completed: results.length },
        ...fields,
      });
      return output.id;
    },
  };
}
