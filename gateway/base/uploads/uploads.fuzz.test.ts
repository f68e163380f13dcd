import { Readable } from 'node:stream';
import * as fc from 'fast-check';
import { bridgeTo, unlessRefused } from '../../../test/support/codecs.ts';
import { damaged, fuzz, mutantsOf, textOf } from '../../../test/support/fuzz.ts';
import { findEndpoint } from '../../protocols/paths.ts';
import { BatchCheck, withModel } from '../../protocols/stored-objects/batch-lines.ts';
import { readForm } from '../../request/read/read-form.ts';
import { GatewayError } from '../errors.ts';
import { formPayload } from './form.ts';
import { LineReader } from './lines.ts';
import { bytesOf, bytesPayload } from './payload.ts';
import { Spools } from './spool.ts';

const refused = (error) => (error instanceof GatewayError ? undefined : Promise.reject(error));
const PNG = Buffer.from('89504e470d0a1a0a', 'hex');
const upload = (bytes, filename = 'a') => ({ ...bytesPayload(bytes, 'a/b'), filename, head: bytes });

test('lines are the same in any encoding and wherever a read ends, and none holds a line break', async () => {
  const encoders = [
    (text) => Buffer.from(text),
    (text) => Buffer.from(`\ufeff${text}`),
    (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
    (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  ];
  const texts = textOf(['{}', '北', '🙂', ' ', '\n', '\r', '\r\n']);
  await fuzz(
    500,
    fc.property(texts, fc.constantFrom(...encoders), fc.integer({ min: 2, max: 9 }), (text, encode, size) => {
      const [bytes, reader, lines] = [encode(text), new LineReader(), []];
      for (let at = 0; at < bytes.length; at += size)
        lines.push(...reader.push(bytes.subarray(at, at + size)));
      const found = [...lines, ...reader.push()].map((line) => line.text);
      expect(found).toEqual(text.split(/[\r\n]/).flatMap((line) => line.trim() || []));
      // A plain file goes to the provider as it is.
      if (reader.plain) expect(bytes.toString().replace(/\n$/, '')).toBe(found.join('\n'));
    }),
  );
});

test('a damaged line of a batch is refused, or runs the model that was checked', async () => {
  const body = {
    model: 'm',
    messages: [{ role: 'user', content: 'Hi' }],
    max_tokens: 5,
    n: 2,
    stream: false,
  };
  const line = { custom_id: 'a', method: 'POST', url: '/v1/chat/completions', body };
  let accepted = 0;
  await fuzz(
    500,
    fc.property(mutantsOf(line), (mutant) => {
      const [text, check] = [JSON.stringify(mutant), new BatchCheck()];
      if (!unlessRefused(() => check.add(text, 'Line 1', 'file') ?? true)) return true;
      accepted++;
      const sent = JSON.parse(Buffer.concat([...withModel([text], 'own').chunks()]));
      return check.model === mutant.body.model && sent.body.model === 'own';
    }),
  );
  expect(accepted).toBeGreaterThan(10);
});

async function read(bytes, type) {
  const spools = new Spools();
  const incoming = Object.assign(Readable.from([bytes]), { headers: { 'content-type': type } });
  try {
    return await readForm({
      incoming,
      spools,
      client: { whenCancelled() {} },
      claim: { take: () => true },
      services: {
        settings: { requests: { maxUploadMegabytes: 1, minBodyRate: { kilobytes: 1, per: 60_000 } } },
      },
    });
  } finally {
    spools.close();
  }
}

test('no name or value adds a part or a header to the form that a provider gets', async () => {
  const awkward = textOf(['a', '"', '\\', '\r', '\n', '--', '; name="model"', '北', '\0', '%0a', ' '], 6);
  await fuzz(
    100,
    fc.property(awkward, awkward, awkward, awkward, async (name, value, filename, type) => {
      const payload = formPayload([
        [`a${name}`, value],
        ['file', { ...upload(PNG, `a${filename}`), type }],
      ]);
      const reply = new Response(await bytesOf(payload), { headers: { 'content-type': payload.type } });
      const [[, text], [field, file], ...more] = await reply.formData();
      expect([text, field, file.size, more]).toEqual([value, 'file', PNG.length, []]);
    }),
  );
});

test('a damaged form is read or refused, and never left waiting', async () => {
  const payload = formPayload([
    ['model', 'm'],
    ['image', upload(PNG)],
    ['prompt', 'A cat'],
  ]);
  // Its boundary is random, and a seed has to give the same case again.
  const boundary = payload.type.split('=')[1];
  const bytes = Buffer.from((await bytesOf(payload)).toString('latin1').replaceAll(boundary, 'b'), 'latin1');
  const type = 'multipart/form-data; boundary=b';
  expect(await read(bytes, type)).toHaveLength(3);
  await fuzz(
    200,
    fc.property(damaged(bytes), async (form) => void (await read(form, type).catch(refused))),
  );
});

test.each(['images/edits', 'images/variations', 'videos', 'files', 'audio/transcriptions'])(
  'a form to %s with any further parts is sent or refused',
  async (route) => {
    const endpoint = findEndpoint('POST', `/v1/${route}`, new URLSearchParams());
    const context = { headers: {}, query: new URLSearchParams() };
    const files = [upload(PNG), upload(Buffer.from('OggS')), upload(Buffer.alloc(0))];
    const valid = Object.entries({ model: 'm', prompt: 'a', purpose: 'a', image: files[0], file: files[1] });
    const name = fc
      .tuple(
        fc.constantFrom(
          ...'model Model n seconds size stream mask fallbacks input_reference file_id __proto__'.split(' '),
        ),
        fc.constantFrom('', '', '[]', '[0]', '[a]'),
      )
      .map((pieces) => pieces.join(''));
    const value = fc.constantFrom('', '1', '-1', '1e9', 'true', 'data:;base64,', ...files);
    const send = async (form) => bridgeTo('chat', await endpoint.parseForm(form, context));
    await send(valid);
    await fuzz(
      60,
      fc.property(fc.array(fc.tuple(name, value), { maxLength: 3 }), async (parts) => {
        await send([...valid, ...parts]).catch(refused);
      }),
    );
  },
);
