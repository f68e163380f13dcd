// How soon gateways react to an edit, and to a provider key going bad. It prints figures and judges none.
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { startControlPlane } from '../support/control-plane.ts';
import { install } from '../support/installation.ts';
import { startRedis } from '../support/redis.ts';
import {
  credentialOf,
  grant,
  keyWithCredential,
  keyWithToken,
  providerAt,
  secret,
  tokenOf,
  toYaml,
} from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { tally, times, until } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

const ROUNDS = 20;
const print = (line) => process.stdout.write(`${line}\n`);
const app = (active) => keyWithToken('app', { active, providers: [grant('p')] });
const ask = (gateway) => gateway.chat(tokenOf('app'), { model: 'p/m' });

/** From before the edit is made until every gateway's answer shows it. */
async function timeEdits(name, gateways, edit, shows, undo = async () => {}) {
  const samples = [];
  for (let round = 0; round < ROUNDS; round++) {
    const startedMs = performance.now();
    await edit(round);
    await Promise.all(gateways.map((gateway) => until(async () => shows(await ask(gateway), round))));
    samples.push(Math.round(performance.now() - startedMs));
    await undo();
    await Promise.all(gateways.map((gateway) => until(async () => (await ask(gateway)).status === 200)));
  }
  samples.sort((a, b) => a - b);
  print(`${name}: median ${samples[ROUNDS / 2]} ms, worst ${samples.at(-1)} ms of ${ROUNDS}`);
}

test('edits', async () => {
  const standIn = await startStandIn((call) => call.answer(call.credential));
  const site = await install(await startControlPlane(), 'weir', { redis: (await startRedis()).url });
  await site.startOperator();
  await site.apply([providerAt('p', standIn.url), app(true)]);
  const gateways = await times(2, () => site.startGateway());
  const setActive = (active) => () => site.patch('virtualkey/app', { spec: { active } });
  const refused = ({ status }) => status === 403;

  await timeEdits('kubectl revokes a key', gateways, setActive(false), refused, setActive(true));
  await timeEdits(
    'kubectl rotates a provider Secret',
    gateways,
    (round) => site.apply([secret('p-credential', { apiKey: `key-${round}` })]),
    ({ body }, round) => body.choices[0].message.content === `key-${round}`,
  );
  const objects = (active) => [providerAt('p', standIn.url), app(active)];
  const alone = await startGateway(objects(true));
  const save = (active) => async () => writeFileSync(alone.file, toYaml(objects(active)));
  await timeEdits('a saved file revokes a key', [alone], save(false), refused, save(true));
}, 300_000);

test('key health', async () => {
  let sick = false;
  const standIn = await startStandIn(async (call) => {
    if (sick && call.credential === credentialOf('failing')) return call.fail(500);
    await sleep(sick && call.credential === credentialOf('slow') ? 500 : 50);
    call.answer();
  });
  const keys = ['slow', 'failing'].map((name) => keyWithCredential(name, { provider: 'p' }));
  const gateway = await startGateway([providerAt('p', standIn.url), keys, app(true)]);
  const replies = [];

  print(
    'second: calls to the healthy, slow and failing key, at 100 requests a second; two are sick from 3 to 12',
  );
  for (let second = 1; second <= 25; second++) {
    sick = second >= 3 && second <= 12;
    replies.push(times(100, (index) => sleep(index * 10).then(() => ask(gateway))));
    await sleep(1000);
    const calls = tally(standIn.calls.splice(0).map(({ credential }) => credential));
    print(`${second}: ${['p', 'slow', 'failing'].map((name) => calls[credentialOf(name)] ?? 0).join(' ')}`);
  }
  expect(tally((await Promise.all(replies)).flat().map(({ status }) => status))).toEqual({ 200: 2500 });
});
