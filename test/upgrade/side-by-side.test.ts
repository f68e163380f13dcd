import { startControlPlane } from '../support/control-plane.ts';
import { watch } from '../support/live-socket.ts';
import { budget, grant, providerAt, secret, virtualKey } from '../support/resources.ts';
import { ROOT } from '../support/sandbox.ts';
import { COST_NANO_USD, startStandIn, USAGE } from '../support/stand-in.ts';
import { storingProvider } from '../support/vendors/storing-provider.ts';
import { eventually, gate, tally, times, until } from '../support/wait.ts';
import { nanoUsd } from '../support/weir.ts';
import { BATCH_COST_NANO_USD, BATCH_MODEL, startBatch } from './batches.ts';
import { startMixedSite } from './mixed-site.ts';
import { RELEASES } from './releases.ts';

let cluster;
beforeAll(async () => {
  cluster = await startControlPlane();
}, 180_000);

const pairs = RELEASES.flatMap((release) => [
  { release, age: 'old', build: release.build, other: ROOT },
  { release, age: 'new', build: ROOT, other: release.build },
]);

describe.each(pairs)(
  'gateways of $release.name and of this tree, under the $age operator',
  ({ release, age, build, other }) => {
    let site;
    let gateways;
    let onBoth;
    let operator;

    beforeAll(async () => {
      ({ site, gateways, onBoth } = await startMixedSite(cluster, release, `${age}-${release.name}`));
      operator = await site.startOperator({ build });
      await onBoth((gateway) => gateway.logged('configuration loaded'));
    });
    afterAll(() => Promise.all([operator, ...gateways].map((running) => running.stop())));

    /** A Provider, a VirtualKey and a Budget of one name. Gives the minted token. */
    async function add(name, standIn, limits = [{ usd: 1, per: '30d' }], providerSpec = {}) {
      await site.apply([
        providerAt(name, standIn.url, providerSpec),
        virtualKey(name, { providers: [grant(name)] }),
        budget(name, { target: { virtualKey: name }, limits }),
      ]);
      await site.kubectl(['wait', '--for=condition=Ready', 'weir', '--all']);
      return (await site.secretData(`secret/${name}`)).token;
    }

    async function expectMoney(name, used, held) {
      for (const gateway of gateways) {
        const [limit] = await gateway.limits(name);
        expect({ used: nanoUsd(limit.used), held: nanoUsd(limit.held) }).toEqual({ used, held });
      }
    }

    test('both get a new credential, a narrower grant, a revocation and a deletion', async () => {
      const token = await add('edited', await startStandIn((call) => call.answer(call.credential)));
      const bothGive = (outcome) =>
        onBoth(async (gateway) => {
          const { body } = await gateway.chat(token, { model: 'edited/m' });
          return (body.type ?? body.choices[0].message.content) === outcome;
        });
      await bothGive('credential-of-edited');
      await site.apply([secret('edited-credential', { apiKey: 'rotated' })]);
      await bothGive('rotated');
      await site.patch('virtualkey/edited', {
        spec: { providers: [grant('edited', { blockedModels: ['m'] })] },
      });
      await bothGive('model_blocked');
      await site.patch('virtualkey/edited', { spec: { active: false } });
      await bothGive('access_blocked');
      await site.kubectl(['delete', 'virtualkey/edited', 'budget/edited']);
      await bothGive('access_not_found');
    });

    test('a hard dollar budget admits, of 100 requests at once, only what fits in it', async () => {
      const answering = gate();
      const standIn = await startStandIn((call) => answering.opened.then(() => call.answer()));
      // Free input, so that each request holds exactly what it will cost.
      const models = [{ name: 'm', price: { input: 0, output: 4 } }];
      const token = await add('dollars', standIn, [{ usd: (30 * COST_NANO_USD) / 1e9, per: '30d' }], {
        models,
      });

      let refused = 0;
      const replies = times(100, async (index) => {
        const body = { model: 'dollars/m', max_tokens: USAGE.completion_tokens, stream: index % 3 === 0 };
        const { status } = await gateways[index % 2].chat(token, body);
        if (status !== 200) refused++;
        return status;
      });
      try {
        await until(() => refused + standIn.calls.length === 100);
        expect(standIn.calls).toHaveLength(30);
        await expectMoney('dollars', 0, 30 * COST_NANO_USD);
      } finally {
        answering.open();
      }
      expect(tally(await replies)).toEqual({ 200: 30, 429: 70 });
      await expectMoney('dollars', 30 * COST_NANO_USD, 0);
      for (const gateway of gateways)
        expect((await gateway.chat(token, { model: 'dollars/m' })).status).toBe(402);
      await eventually(async () =>
        expect(await site.kubectl(['get', 'budget/dollars'])).toMatch(/\$0\.0006 .*Exhausted/),
      );
    });

    test('a limit of 50 requests admits 50 of 200, and their charges add up', async () => {
      const limits = [
        { usd: 1, per: '30d' },
        { requests: 50, per: '1h' },
      ];
      const token = await add('requests', await startStandIn(), limits);
      const ask = async (index) => (await gateways[index % 2].chat(token, { model: 'requests/m' })).status;
      // So that each has a share, however the race goes.
      expect(await times(2, ask)).toEqual([200, 200]);
      expect(tally(await times(198, ask))).toEqual({ 200: 48, 429: 150 });
      await expectMoney('requests', 50 * COST_NANO_USD, 0);
    });

    test("each serves the other's batch, and both are charged once", async () => {
      const upstream = storingProvider();
      const token = await add('batches', await startStandIn(upstream.handle), undefined, {
        models: [BATCH_MODEL],
      });
      const clients = gateways.map((gateway) => gateway.sdk(token));
      for (const [index, client] of clients.entries()) {
        const { id } = await startBatch(client, 'batches/m');
        expect((await clients[1 - index].batches.retrieve(id)).status).toBe('validating');
        upstream.completeBatch(id, USAGE);
        await times(8, (turn) => clients[turn % 2].batches.retrieve(id));
      }
      const charges = () => gateways.flatMap((gateway) => gateway.logs('job charged'));
      await until(() => charges().length >= 2);
      await expectMoney('batches', 2 * BATCH_COST_NANO_USD, 0);
      expect(charges()).toHaveLength(2);
    });

    test("each shows the other's requests live", async () => {
      const token = await add('live', await startStandIn());
      for (const [index, gateway] of gateways.entries()) {
        const { frames } = await watch(gateways[1 - index]);
        const headers = { 'x-request-id': `live-${index}` };
        // A gateway sends rows only once it has noticed the watcher.
        await until(async () => {
          await gateway.chat(token, { model: 'live/m' }, { headers });
          return frames.some(({ payload }) => payload?.request_id === headers['x-request-id']);
        });
      }
    });

    test.each(['old', 'new'])('Ready waits for the %s gateway', async (slowAge) => {
      const [slow, prompt] = slowAge === 'old' ? gateways : gateways.toReversed();
      slow.signal('SIGSTOP');
      try {
        await site.apply([virtualKey(slowAge, { providers: [] })]);
        await until(async () => (await prompt.api(`/api/governance/virtual-keys/${slowAge}`)).virtual_key);
        await site.condition(`virtualkey/${slowAge}`, 'Ready', 'WaitingForGateways');
      } finally {
        slow.signal('SIGCONT');
      }
      await site.condition(`virtualkey/${slowAge}`, 'Ready', 'Loaded');
    });

    test('the operator of the other build takes over, and both gateways follow it', async () => {
      const token = await add('handed', await startStandIn());
      await operator.stop('SIGTERM');
      operator = await site.startOperator({ build: other });
      const bothGive = (status) =>
        onBoth(async (gateway) => (await gateway.chat(token, { model: 'handed/m' })).status === status);
      await site.patch('virtualkey/handed', { spec: { active: false } });
      await bothGive(403);
      await site.patch('virtualkey/handed', { spec: { active: true } });
      await bothGive(200);
    });
  },
);
