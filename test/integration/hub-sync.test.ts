import { PIPELINE_TYPES } from '@huggingface/tasks';
import { HUB_TASKS } from '../../crds/schema/provider.ts';
import { provider, toYaml } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { weir } from '../support/weir.ts';

const TOKEN = 'hf_secret_token';
const marked = (name, model, more = {}) => ({ name, huggingface: { model, ...more } });
const MODELS = [
  marked('same', 'org/same', { status: 'live' }),
  marked('promoted', 'org/promoted', { status: 'live' }),
  marked('renamed', 'org/renamed'),
  marked('new', 'org/new', { task: 'text-to-image' }),
  { name: 'private' },
];

/** A Hub that addresses entries by id, or an older one that does so by model. */
async function startHub(withIds) {
  const entries = new Map(
    [
      ['org/same', 'own/same', 'live'],
      ['org/promoted', 'own/promoted', 'staging'],
      ['org/renamed', 'own/old', 'live'],
      ['org/gone', 'own/gone', 'live'],
      ['tag-filter=lora', 'loras', 'live'],
    ].map(([hfModel, providerModel, status]) => [hfModel, { task: 'conversational', providerModel, status }]),
  );
  const hub = await startStandIn((call) => {
    const { pathname, searchParams } = new URL(call.path, 'http://hub');
    const [id] = pathname.split('/').slice(5);
    const hfModel =
      withIds && call.method !== 'POST'
        ? id && atob(decodeURIComponent(id))
        : (call.body.hfModel ?? searchParams.get('hfModel'));
    if (call.method === 'GET') {
      const mapping = {};
      for (const [model, { task, providerModel: providerId, status }] of entries)
        mapping[task] = {
          ...mapping[task],
          [model]: { _id: withIds ? btoa(model) : undefined, providerId, status },
        };
      return call.json(200, mapping);
    }
    if (call.credential !== TOKEN || hfModel === 'org/refused')
      return call.json(403, { error: `Not with ${call.credential}` });
    if (entries.has(hfModel) === (call.method === 'POST')) return call.fail(409);
    if (call.method === 'DELETE') entries.delete(hfModel);
    else entries.set(hfModel, { ...entries.get(hfModel), ...call.body });
    return call.json(200, {});
  });
  const sync = (models, args = [], env = { HF_TOKEN: TOKEN }) =>
    weir(['huggingface', 'sync', '-f', '-', '--partner', 'acme', '--hub-url', hub.origin, ...args], {
      env,
      input: toYaml([provider('own', { type: 'vllm', models })]),
    });
  return { hub, entries, sync, writes: () => hub.calls.filter(({ method }) => method !== 'GET') };
}

test.each([true, false])(
  'sync makes the mapping match, after a dry run that changes nothing (ids: %s)',
  async (withIds) => {
    const { hub, entries, sync, writes } = await startHub(withIds);
    const changes = [
      'set org/promoted (conversational) to live',
      'delete org/renamed (conversational)',
      'add org/renamed (conversational) as own/renamed, staging',
      'add org/new (text-to-image) as own/new, staging',
      'delete org/gone (conversational)',
    ];
    expect(await sync(MODELS, ['--dry-run'], {})).toEqual({
      code: 0,
      stderr: '',
      stdout: changes.map((line) => `would ${line}\n`).join(''),
    });
    expect([hub.calls[0].path, writes()]).toEqual(['/api/partners/acme/models', []]);

    expect(await sync(MODELS)).toMatchObject({ code: 0, stdout: `${changes.join('\n')}\n` });
    expect([...entries.keys()].sort()).toEqual([
      'org/new',
      'org/promoted',
      'org/renamed',
      'org/same',
      'tag-filter=lora',
    ]);
    expect((await sync(MODELS)).stdout).toBe('The mapping is up to date.\n');
  },
);

test('sync goes on after a refusal, and never shows the token', async () => {
  const { entries, sync } = await startHub(true);
  const { code, stderr } = await sync([marked('a', 'org/refused'), ...MODELS]);
  expect([code, entries.has('org/new')]).toEqual([1, true]);
  expect(stderr).toContain(
    'could not add org/refused (conversational) as own/a, staging: The Hub answered 403: Not with [redacted]',
  );
});

test.each([
  [[{ name: 'a' }], undefined, '--allow-empty'],
  [[marked('a', 'no-owner')], undefined, 'Write a Hub id'],
  [[marked('a', 'org/x'), marked('b', 'org/x')], undefined, 'both marked'],
  [MODELS, {}, 'HF_TOKEN'],
])('sync changes nothing for %j', async (models, env, cause) => {
  const { hub, sync } = await startHub(true);
  expect(await sync(models, [], env)).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
  expect(hub.calls).toEqual([]);
});

test("every task that a model can be marked with is one of the Hub's", () => {
  expect(HUB_TASKS.filter((task) => !PIPELINE_TYPES.includes(task))).toEqual(['conversational']);
});
