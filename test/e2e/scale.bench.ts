// One edit among 10,000 VirtualKeys and 2,000 Budgets. It prints figures and judges none.
import { budget, grant, virtualKey } from '../support/resources.ts';
import { times } from '../support/wait.ts';
import { makeSite, patiently } from './release.ts';

const [KEYS, BUDGETS, ROUNDS, CREATORS] = [10_000, 2000, 20, 4];
const print = (line) => process.stdout.write(`${line}\n`);

test('an edit at scale', async () => {
  const site = await makeSite();
  await site.deploy(['gateway.autoscaling.enabled=false', 'operator.writeRate=1000']);
  await site.startDriver();
  const objects = [
    ...Array.from({ length: KEYS }, (_, index) =>
      virtualKey(`key-${index}`, { team: `team-${index % BUDGETS}`, providers: [grant('stand-in')] }),
    ),
    ...Array.from({ length: BUDGETS }, (_, index) =>
      budget(`team-${index}`, { target: { team: `team-${index}` }, limits: [{ usd: 100, per: '1M' }] }),
    ),
  ];
  const createdMs = Date.now();
  await times(CREATORS, (part) => {
    const items = objects.filter((_, index) => index % CREATORS === part);
    return site.kubectl(
      ['create', '--validate=false', '-f', '-'],
      JSON.stringify({ apiVersion: 'v1', kind: 'List', items }),
    );
  });

  const leader = await site.leader();

  const writes = () => site.metricOf(leader, 'weir_operator_writes_total\\{purpose="upkeep"\\}');
  await patiently(async () => (await writes()) >= 2 * KEYS + BUDGETS, 1_200_000);
  await patiently(
    async () =>
      !/(False|Unknown|<none>)/.test(
        await site.kubectl([
          'get',
          'virtualkeys,budgets',
          '--no-headers',
          '-o',
          'custom-columns=:.status.conditions[2].status',
        ]),
      ),
    600_000,
  );
  print(`From the first create until all were Ready: ${Math.round((Date.now() - createdMs) / 1000)} s`);

  const gateways = await site.settled('gateway', 2);
  const urls = gateways.map(({ status }) => `http://${status.podIP}:8080`);
  // Each scrape gives the longest stall since the last.
  const stalls = () =>
    Promise.all(gateways.map((pod) => site.metricOf(pod, 'nodejs_eventloop_lag_max_seconds')));
  const samples = { editMs: [], stallMs: [] };
  const writesBefore = await writes();
  for (let round = 0; round < ROUNDS; round++) {
    const name = `key-${round * 499}`;
    const token = await site.secret(name, 'token');
    await site.drive('watch', { urls, token, outcome: 'access_blocked' });
    // Asked beforehand, so that its kubectl does not compete with the edit.
    const seen = site.drive('seen');
    await stalls();
    const startedMs = Date.now();
    await site.patch(`virtualkey/${name}`, { spec: { active: false } });
    samples.editMs.push((await seen) - startedMs);
    samples.stallMs.push(Math.round(Math.max(...(await stalls())) * 1000));
    await site.ready(`virtualkey/${name}`);
  }
  for (const [name, values] of Object.entries(samples)) {
    values.sort((a, b) => a - b);
    print(`${name}: median ${values[ROUNDS / 2]}, worst ${values.at(-1)} of ${ROUNDS}`);
  }
  print(`Status writes during the edits, Budgets' spend included: ${(await writes()) - writesBefore}`);
  for (const { metadata } of [leader, gateways[0]]) {
    const status = await site.kubectl(['exec', metadata.name, '--', 'cat', '/proc/1/status']);
    print(`${metadata.name}: at most ${Math.round(/VmHWM:\s+(\d+)/.exec(status)[1] / 1024)} MB resident`);
  }
  expect((await site.pods('operator')).map(({ status }) => status.containerStatuses[0].restartCount)).toEqual(
    [0, 0],
  );
}, 2_400_000);
