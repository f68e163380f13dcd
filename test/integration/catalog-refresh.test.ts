import { writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { parse, stringify } from 'yaml';
import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, tokenOf, toYaml } from '../support/resources.ts';
import { tempDir } from '../support/sandbox.ts';
import { startStandIn } from '../support/stand-in.ts';
import { vendorAt } from '../support/vendors/real-names.ts';
import { until } from '../support/wait.ts';
import { startGateway, weir, writeTemp } from '../support/weir.ts';

const row = (name, input) => ({
  vendor: 'openai',
  name,
  maxOutputTokens: 9000,
  price: { input, output: input },
});
const file = (...models) => JSON.stringify({ version: 1, models });
const REFUSED = 'the model catalog was refused; the last good one stays';

async function resources() {
  const { origin } = await startStandIn();
  return [
    vendorAt(origin, 'openai'),
    keyWithToken('app', { providers: [grant('*')] }),
    budget('all', { target: {}, limits: [{ usd: 100, per: '30d' }] }),
  ];
}

async function costAt(gateway) {
  const { status, headers } = await gateway.chat(tokenOf('app'), { model: 'openai/brand-new' });
  return status === 200 ? headers['x-bifrost-cost'] : status;
}

test('a new model works on two running gateways after a refresh, and a bad file changes nothing', async () => {
  let served = file(row('other', 1));
  const source = await startStandIn((call) => call.send('application/json', served));
  const { gateways } = await startReplicas(await resources(), {
    settings: { catalog: { url: `${source.origin}/models.json?token=hush`, refresh: '1s' } },
  });
  const costs = () => Promise.all(gateways.map(costAt));
  expect(await costs()).toEqual([403, 403]);

  const good = file(row('other', 1), row('brand-new', 2));
  served = good;
  await until(async () => (await costs()).every((cost) => cost !== 403));
  expect(await costs()).toEqual(['0.00003', '0.00003']);

  for (const [bad, why] of [
    [good.slice(0, 90), 'cut short'],
    [file(), 'no model'],
    [file(row('other', 1), row('brand-new', 0)), 'free'],
  ]) {
    served = bad;
    for (const gateway of gateways) await gateway.logged(REFUSED, ({ cause }) => cause.includes(why));
    expect(await costs()).toEqual(['0.00003', '0.00003']);
  }
  expect(await gateways[0].metrics()).toMatch(
    /^weir_catalog_up 0\n[\s\S]*^weir_catalog_refresh_failures_total [1-9]/m,
  );
  expect(gateways[0].stdout).not.toContain('hush');

  served = good;
  await until(async () => (await gateways[0].metrics()).includes('weir_catalog_up 1'));
});

test('the last good catalog outlives a restart while its source is broken', async () => {
  const path = writeTemp('models.json', file(row('brand-new', 2)));
  const options = { dataDir: tempDir(), settings: { catalog: { url: pathToFileURL(path).href } } };
  const objects = await resources();
  await (await startGateway(objects, options)).stop();
  writeFileSync(path, '');
  const gateway = await startGateway(objects, options);
  await gateway.logged(REFUSED);
  expect(await costAt(gateway)).toBe('0.00003');
});

describe('weir models', () => {
  test('prints what is believed of a model, with the source of each fact', async () => {
    const url = pathToFileURL(
      writeTemp('models.json', file({ vendor: 'openai', name: 'gpt-5.5', price: { input: 6, output: 7 } })),
    ).href;
    const objects = vendorAt('http://127.0.0.1:9', 'openai', {
      models: [{ name: 'smart', upstream: 'gpt-5.5', contextWindow: 1234 }],
    });
    const { stdout } = await weir([
      'models',
      'openai/smart',
      '-f',
      writeTemp('weir.yaml', toYaml(objects)),
      '--settings',
      writeTemp('settings.yaml', stringify({ catalog: { url } })),
      '--data-dir',
      tempDir(),
    ]);
    expect(parse(stdout)['openai/smart']).toMatchObject({
      upstream: 'gpt-5.5',
      price: { input: 6, output: 7 },
      contextWindow: 1234,
      maxOutputTokens: 128_000,
    });
    expect(stdout).toMatch(/price: .*from refreshed\n[\s\S]*1234 +# the Provider\n.*128000 +# bundled/);
  });

  test('lists all models with the age of the catalog, and suggests a name', async () => {
    expect((await weir(['models'])).stdout).toMatch(
      /^Bundled catalog of 20\d\d-[\s\S]*^anthropic\/claude-opus-5-5 +4 +20 +1000000 +128000 /m,
    );
    const { code, stderr } = await weir(['models', 'claude-opsu-5-5']);
    expect([code, stderr]).toEqual([1, expect.stringContaining('"claude-opus-5-5"')]);
  });
});
