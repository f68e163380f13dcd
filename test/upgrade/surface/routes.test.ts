// No build lists its routes, so each path in a release's code is tried, and the release says which are routes.
import { Agent, request } from 'undici';
import { grant, keyWithToken, providerAt, rule, tokenOf } from '../../support/resources.ts';
import { onCleanup, ROOT } from '../../support/sandbox.ts';
import { startStandIn } from '../../support/stand-in.ts';
import { times } from '../../support/wait.ts';
import { startGateway } from '../../support/weir.ts';
import { RELEASES } from '../releases.ts';
import { stringsIn } from './gateway-code.ts';
import { lost } from './lost.ts';

const METHODS = ['GET', 'POST', 'DELETE'];
const PREFIXES = [
  ...['', '/v1', '/openai', '/openai/v1', '/openai/openai', '/anthropic/v1', '/bedrock'],
  ...['/v1beta', '/genai/v1', '/genai/v1alpha', '/genai/v1beta', '/genai/v1beta1'],
  ...['/litellm', '/litellm/v1', '/langchain/v1', '/pydanticai/anthropic/v1'],
];
const under = (start, ends) => ends.map((end) => start + end);
const MODEL_CALLS = [
  ...['/chat/completions', '/completions', '/responses', '/embeddings'],
  ...under('/audio/', ['speech', 'transcriptions', 'translations']),
  ...under('/images/', ['generations', 'edits', 'variations']),
];
/** The routes that the code has as patterns, not as strings. "x" is a name or an id. */
const PATTERNED = [
  '/',
  '/console/app.js',
  '/models/x',
  '/projects/x/locations/x/publishers/google/models/x:generateContent',
  ...under('/api/', [
    'cache/clear/x',
    'cache/clear-by-key/x',
    'routing/rules/x',
    'governance/routing-rules/x',
  ]),
  ...under('/models/x:', [
    'generateContent',
    'streamGenerateContent',
    'countTokens',
    'embedContent',
    'batchEmbedContents',
  ]),
  ...under('/model/x/', ['converse', 'converse-stream']),
  ...under('/responses/x', ['', '/cancel', '/input_items']),
  ...under('/files/x', ['', '/content']),
  ...under('/batches/x', ['', '/cancel', '/results']),
  ...under('/videos/x', ['', '/content', '/remix']),
  ...under('/deployments/x', MODEL_CALLS),
  ...[...MODEL_CALLS, '/rerank'].flatMap((call) => [`/async${call}`, `/async${call}/0`]),
];

/** Gives the routes that are there, each with its status. Without a token, an inference route answers 401. */
async function probe(build, routes) {
  const gateway = await startGateway(
    [
      providerAt('x', (await startStandIn()).url),
      keyWithToken('x', { providers: [grant('x')] }),
      rule('x', { targets: [{ provider: 'x', model: 'm' }] }),
    ],
    { build, settings: { cache: { enabled: true } } },
  );
  await gateway.chat(tokenOf('x'), { model: 'x/m' }, { headers: { 'x-request-id': 'x' } });
  await gateway.rowOf('x');

  const dispatcher = new Agent();
  onCleanup(() => dispatcher.destroy());
  const [waiting, found] = [routes.values(), []];
  await times(8, async () => {
    for (const { method, path } of waiting) {
      const { statusCode, body } = await request(gateway.url + path, { method, dispatcher });
      await body.dump();
      // 405 is the answer to any write under /api.
      if (statusCode !== 404 && statusCode !== 405) found.push({ method, path, statusCode });
    }
  });
  return found;
}

test.each(RELEASES)(
  'of $name, this build keeps every route',
  async ({ build }) => {
    const written = stringsIn(build, /\/[a-z][\w/:*-]*/).map((path) => path.replace(/:\w+|\*/g, 'x'));
    const paths = new Set(PREFIXES.flatMap((prefix) => under(prefix, [...written, ...PATTERNED])));
    const released = await probe(
      build,
      [...paths].flatMap((path) => METHODS.map((method) => ({ method, path }))),
    );
    const isServed = (end) => released.some(({ path }) => path === end || path === `/v1${end}`);
    expect(PATTERNED.filter((end) => !isServed(end))).toEqual([]);

    const facts = (routes) => routes.map(({ method, path, statusCode }) => `${method} ${path} ${statusCode}`);
    expect(
      lost(facts(released), facts(await probe(ROOT, released)), 'POST /anthropic/v1/messages 401'),
    ).toEqual([]);
  },
  180_000,
);
