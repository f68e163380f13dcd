// The guides that need no cluster. The others are in test/e2e/guides.test.ts.
import { followGuide, shows } from '../support/guide.ts';
import { freePort } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { writeTemp } from '../support/weir.ts';

// "make test" has built already, and building again would rewrite dist under the other tests.
const skip = ['make build'];
// A busy test machine is no reason to shed load.
const settings = () => writeTemp('settings.yaml', 'overload: { maxDelay: 1m }');

test('a first request on a laptop, with a stand-in for OpenAI', async () => {
  const openai = await startStandIn();
  await followGuide('first-request.md', {
    skip,
    repeat: ['ask mock/echo'],
    env: { WEIR_SETTINGS: settings(), OPENAI_API_KEY: 'sk-of-the-reader' },
    replace: [
      ['8080', await freePort()],
      ['{ type: openai }', `{ type: openai, baseUrl: "${openai.url}" }`],
    ],
  });
  expect(openai.calls).toMatchObject([{ credential: 'sk-of-the-reader', body: { model: 'gpt-4o-mini' } }]);
}, 180_000);

test('failing over between providers, with a stand-in for Anthropic', async () => {
  const anthropic = await startStandIn((call) =>
    call.json(200, {
      id: 'msg_1',
      type: 'message',
      role: 'assistant',
      model: call.body.model,
      content: [{ type: 'text', text: 'Hello' }],
      stop_reason: 'end_turn',
      usage: { input_tokens: 8, output_tokens: 1 },
    }),
  );
  await followGuide('failover.md', {
    skip,
    repeat: ["curl -sS 'http://127.0.0.1:"],
    env: { WEIR_SETTINGS: settings(), ANTHROPIC_API_KEY: 'sk-of-the-reader' },
    replace: [
      ['8080', await freePort()],
      ['8081', await freePort()],
      ['{ type: anthropic }', `{ type: anthropic, baseUrl: "${anthropic.origin}" }`],
    ],
  });
  expect(anthropic.calls).toMatchObject([
    {
      path: '/v1/messages',
      headers: { 'x-api-key': 'sk-of-the-reader' },
      body: { model: 'claude-haiku-4-5' },
    },
  ]);
}, 180_000);

test('giving each engineer $50 a month', async () => {
  await followGuide('engineer-budget.md', {
    skip,
    repeat: ['cat alerts.log', 'ask ana\n'],
    env: { WEIR_SETTINGS: settings() },
    replace: [
      ['8080', await freePort()],
      ['8081', await freePort()],
    ],
  });
}, 180_000);

test.each([
  {
    name: 'dots and white space match freely',
    shown: 'NAME   USED\na ... OK',
    printed: 'NAME USED\r\na  $1  OK\n',
    same: true,
  },
  {
    name: 'another number does not match',
    shown: '{..."used":1,...}',
    printed: '{"limit":5,"used":10,"held":0}',
    same: false,
  },
  { name: 'an extra line does not match', shown: 'HTTP 200', printed: 'Warning\nHTTP 200', same: false },
  { name: 'one dot is only a dot', shown: '$0.5', printed: '$015', same: false },
  { name: 'a step that shows no output must print none', shown: '', printed: 'No such file', same: false },
])('$name', ({ shown, printed, same }) => {
  expect(shows(shown, printed)).toBe(same);
});
