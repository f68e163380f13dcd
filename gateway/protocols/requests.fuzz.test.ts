import * as fc from 'fast-check';
import { bridgeTo, CODEC_TARGETS, parseAt, unlessRefused } from '../../test/support/codecs.ts';
import { fuzz, mutantsOf, textOf } from '../../test/support/fuzz.ts';
import { REQUESTS } from '../../test/support/vendors/requests.ts';
import { openCallId, openReasoning, sealCallId, sealReasoning } from './neutral/signatures.ts';
import { findEndpoint, findListing, operationOf, sdkOf } from './paths.ts';

const targets = Object.keys(CODEC_TARGETS);

/** Gives the targets that take it. Whatever goes to them is JSON. */
function translate(path, body, fields = {}) {
  const request = unlessRefused(() => parseAt(path, body));
  if (!request) return [];
  const { input, choices, outputCap = 0 } = request;
  const figures = [input.bound, input.estimate, choices, outputCap];
  if (!figures.every((figure) => figure >= 0 && figure < Number.POSITIVE_INFINITY))
    throw new Error(`A Budget would be asked for ${figures}`);
  return targets.filter((target) => {
    const bridge = unlessRefused(() => bridgeTo(target, request, fields));
    for (const text of [bridge?.body].flat()) if (typeof text === 'string') JSON.parse(text);
    return bridge;
  });
}

test.each(Object.keys(REQUESTS))('a damaged request to %s is sent as JSON, or refused', async (path) => {
  const sample = REQUESTS[path];
  expect(translate(path, sample).length).toBeGreaterThanOrEqual(parseAt(path, sample).wire ? 9 : 1);
  await fuzz(
    JSON.stringify(sample).length > 500 ? 120 : 60,
    fc.property(mutantsOf(sample), fc.boolean(), (body, distrustSignatures) => {
      translate(path, body, { distrustSignatures });
    }),
  );
});

test('any path is a route or none, and what it names is one plain model or an id', async () => {
  const start = fc.constantFrom(
    ...['', '/v1/', '/v1/files/', '/v1/responses/', '/v1/models/', '/openai/deployments/', '/bedrock/model/'],
  );
  const middle = textOf(
    ['m', '/', '.', '..', '%2e', '%2F', '%', '%00', '%0a', '%20', '%ed%a0%80', ':', '#'],
    5,
  );
  const end = fc.constantFrom('', '/', '/content', '/embeddings', '/converse', ':countTokens');
  const body = Buffer.from('{"input":"a","messages":[{}]}');
  const context = { headers: {}, query: new URLSearchParams() };
  let models = 0;
  await fuzz(
    1500,
    fc.property(
      fc.constantFrom('GET', 'POST', 'DELETE'),
      start,
      middle,
      end,
      (method, prefix, name, suffix) => {
        const path = prefix + name + suffix;
        for (const read of [sdkOf, findListing, operationOf]) read(path, {});
        const request = unlessRefused(() =>
          findEndpoint(method, path, context.query)?.parse?.(body, context),
        );
        if (request) unlessRefused(() => bridgeTo('chat', request));
        if (!request?.model) return true;
        models++;
        return /^[!-~]+$/.test(request.model) && !request.model.split('/').includes('..');
      },
    ),
  );
  expect(models).toBeGreaterThan(10);
});

describe('a signature', () => {
  const base64 = fc.uint8Array({ minLength: 1 }).map((bytes) => Buffer.from(bytes).toString('base64'));
  const text = fc.string({ unit: 'binary' });

  test('comes back from a call id and from an envelope as it went in', async () => {
    const issuer = fc.constantFrom('gemini', 'vertex');
    await fuzz(
      200,
      fc.property(textOf(['a', '_', '__ts_', '-', '\n']), text, issuer, base64, (id, text, issuer, data) => {
        const signature = { issuer, data };
        expect(openCallId(sealCallId({ id, signature }))).toEqual({ id, signature });
        const envelope = sealReasoning({ text, signature: { issuer: 'anthropic', data } }, issuer);
        expect(openReasoning('cut up', envelope, { issuer })).toMatchObject({
          text,
          signature: { issuer: 'anthropic', data },
        });
      }),
    );
  });

  test('that a client made up is read as text of the right types', async () => {
    const content = { issuer: 'anthropic', data: 'c2ln', text: 'Hmm', id: 'r', redacted: true };
    await fuzz(
      300,
      fc.property(mutantsOf(content), (forged) => {
        const token = Buffer.from(`weir1:${JSON.stringify(forged)}`).toString('base64');
        const { text, signature: { issuer = '', data = '', id = '' } = {} } = openReasoning('', token, {});
        return [text, issuer, data, id].every((value) => typeof value === 'string');
      }),
    );
  });
});
