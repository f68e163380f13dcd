import { startRedis } from '../support/redis.ts';
import { grant, keyWithCredential, keyWithToken, tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { idOf } from '../support/vendors/stage.ts';
import { reply, targetResources } from '../support/vendors/strict-providers.ts';
import { times } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

const model = idOf('responses');
let standIn;
let gateways;

const objects = (keys = ['two', 'three', 'four']) => [
  targetResources(standIn.origin),
  keys.map((name) => keyWithCredential(name, { provider: 'responses' })),
  keyWithToken('other', { providers: [grant('*')] }),
];

beforeAll(async () => {
  standIn = await startStandIn((call) => {
    const id = `resp_${standIn.calls.length}`;
    if (call.path.includes('/responses/resp_')) call.json(200, { id, object: 'list', data: [] });
    else reply(call, { id, thought: 'Hmm', signature: `encrypted-${id}` });
  });
  const redis = (await startRedis()).url;
  gateways = await times(2, () =>
    startGateway(objects(), { redis, settings: { ledger: { timeout: '20s' } } }),
  );
});

const responsesOf = (gateway, name = 'app') => gateway.sdk(tokenOf(name)).responses;

async function start(gateway = gateways[0], stream = false, fields = {}) {
  const request = { model, input: 'Hi', ...fields };
  const made = await (stream
    ? responsesOf(gateway).stream(request).finalResponse()
    : responsesOf(gateway).create(request));
  return { ...made, credential: standIn.calls.at(-1).credential };
}

/** The keys that twelve follow-ups on the other replica went to. */
async function keysFor(followUp) {
  const before = standIn.calls.length;
  await times(12, () => followUp(responsesOf(gateways[1])));
  return [...new Set(standIn.calls.slice(before).map(({ credential }) => credential))];
}

test.each([false, true])(
  'a follow-up goes to the key that made the response, from any replica (stream: %s)',
  async (stream) => {
    const { id, output, credential } = await start(gateways[0], stream);
    const followUps = [
      (responses) => responses.create({ model, previous_response_id: id, input: 'More' }),
      (responses) => responses.create({ model, input: [...output, { role: 'user', content: 'More' }] }),
      (responses) => responses.create({ model, input: [{ type: 'item_reference', id: output[1].id }] }),
      (responses) => responses.retrieve(id),
      (responses) => responses.inputItems.list(id, { limit: 5 }),
      (responses) => responses.delete(id),
    ];
    for (const followUp of followUps) expect(await keysFor(followUp)).toEqual([credential]);
    expect(standIn.calls.at(-1)).toMatchObject({ method: 'DELETE', path: `/responses/responses/${id}` });
    expect(standIn.calls.at(-13).path).toBe(`/responses/responses/${id}/input_items?limit=5`);
  },
);

test('another virtual key cannot use it, and is not told that it exists', async () => {
  const interpreter = { type: 'code_interpreter', container: 'cntr_1' };
  const { id, output } = await start(gateways[0], false, { conversation: 'conv_1', tools: [interpreter] });
  const before = standIn.calls.length;
  const stranger = responsesOf(gateways[1], 'other');
  const attempts = [
    stranger.retrieve(id),
    stranger.retrieve('resp_unknown'),
    stranger.cancel(id),
    ...[
      { previous_response_id: id },
      { conversation: { id: 'conv_1' } },
      { input: output },
      {
        input: [
          { ...output[0], id: undefined },
          { type: 'reasoning', encrypted_content: 'unknown' },
        ],
      },
      { input: [{ ...output[1], content: [] }] },
      { tools: [interpreter] },
      { input: [{ id: output[1].id }] },
    ].map((fields) => stranger.create({ model, input: 'Hi', ...fields })),
  ];
  expect(await Promise.all(attempts.map((attempt) => attempt.catch(({ status }) => status)))).toEqual(
    attempts.map(() => 404),
  );
  expect(standIn.calls).toHaveLength(before);
});

test('another provider gets the conversation without the encrypted reasoning, but cannot continue a stored one', async () => {
  const { id, output } = await start();
  const responses = responsesOf(gateways[1]);
  await responses.create({ model: idOf('azure'), input: [...output, { role: 'user', content: 'More' }] });
  expect(standIn.calls.at(-1).raw).not.toMatch(/encrypted-|msg_resp/);
  await expect(
    responses.create({ model: idOf('azure'), previous_response_id: id, input: 'More' }),
  ).rejects.toThrow('Provider "responses" holds this');
});

test('a chat-only provider stores nothing, and a follow-up is told what to do', async () => {
  const { id, store, extra_fields } = await start(gateways[0], false, { model: idOf('deepseek') });
  expect([store, extra_fields.converted_request_type]).toEqual([false, 'chat_completion']);
  await expect(
    start(gateways[0], false, { model: idOf('deepseek'), previous_response_id: id }),
  ).rejects.toThrow('send the whole conversation');
});

test('a response in the background is refused, since it could not be charged', async () => {
  await expect(start(gateways[0], false, { background: true })).rejects.toMatchObject({
    status: 400,
    param: 'background',
  });
});

test('without Redis the owner survives a restart, and a key that is gone is named', async () => {
  const first = await startGateway(objects());
  const { id } = await responsesOf(first).create(
    { model, input: 'Hi' },
    { headers: { 'x-bf-api-key': 'three' } },
  );
  await first.stop();
  const second = await startGateway(objects(['two']), { dataDir: first.dataDir });
  await expect(start(second, false, { previous_response_id: id })).rejects.toMatchObject({
    status: 410,
    message: expect.stringContaining('ProviderKey "three", which is gone'),
  });
});
