import { join } from 'node:path';
import {
  budget,
  credentialOf,
  grant,
  keyWithToken,
  providerAt,
  rule,
  tokenOf,
  virtualKey,
} from '../../support/resources.ts';
import { COST_NANO_USD, startStandIn } from '../../support/stand-in.ts';
import { eventually, until } from '../../support/wait.ts';
import { nanoUsd } from '../../support/weir.ts';
import type { StoredCase } from './case.ts';

/** Each case has a namespace of its own. `store` finds the release's operator running, and `open` nothing. */

const allReady = (site) => site.kubectl(['wait', '--for=condition=Ready', 'weir', '--all']);
const tokenIn = async (site, name) => (await site.secretData(`secret/${name}`)).token;
const statusOf = async (gateway, token, model = 'p/m') => (await gateway.chat(token, { model })).status;

async function addProvider(site) {
  const standIn = await startStandIn((call) => call.answer(call.credential));
  await site.apply(providerAt('p', standIn.url));
}

async function resourcesOf(site) {
  const { items } = JSON.parse(await site.kubectl(['get', 'weir', '-o', 'json']));
  return items.map(({ kind, metadata: { name, uid, generation }, spec }) => ({
    kind,
    name,
    uid,
    generation,
    spec,
  }));
}

/** An edit that has gone all the way shows that the operator has looked at everything. */
async function awaitOperator(site) {
  await site.apply([virtualKey('later', { providers: [] })]);
  await allReady(site);
}

export const CLUSTER_CASES: StoredCase[] = [
  {
    format: 'Resources',
    name: "the release's example, with one of each kind, is unchanged, Ready and served",
    async store({ site, release }) {
      await site.kubectl(['apply', '-f', join(release.build, 'crds', 'examples', 'quickstart.yaml')]);
      await allReady(site);
      return { resources: await resourcesOf(site), token: await tokenIn(site, 'demo') };
    },
    async open({ site }, { resources, token }) {
      expect(new Set(resources.map(({ kind }) => kind)).size).toBeGreaterThanOrEqual(5);
      expect(await resourcesOf(site)).toMatchObject(resources);
      await site.startOperator();
      await awaitOperator(site);
      const gateway = await site.startGateway();
      const reply = await gateway.chat(token, { model: 'elsewhere' }, { headers: { 'x-dry-run': 'true' } });
      expect(reply).toMatchObject({ status: 200, headers: { 'x-bifrost-resolved-model': 'echo' } });
    },
  },
  {
    format: 'Resources',
    name: "the spend in a Budget's status refills an empty Redis",
    async store({ site, release }) {
      await addProvider(site);
      await site.apply([
        keyWithToken('app', { providers: [grant('p')] }),
        budget('app', { target: {}, limits: [{ usd: 1, per: '30d' }] }),
      ]);
      await allReady(site);
      const gateway = await site.startGateway({ build: release.build });
      expect(await statusOf(gateway, tokenOf('app'))).toBe(200);
      const limits = await gateway.limits('app');
      await gateway.stop();
      await until(async () => (await site.get('budget/app')).status.saved.length > 0, 40_000);
      return limits;
    },
    async open({ site, redis }, limits) {
      expect(nanoUsd(limits[0].used)).toBe(COST_NANO_USD);
      await redis.admin.flushall();
      await site.startOperator();
      const gateway = await site.startGateway();
      await eventually(async () => expect(await gateway.limits('app')).toMatchObject(limits));
    },
  },
  {
    format: 'Snapshot',
    name: 'a gateway serves it with no operator, restrictions included, and the operator carries it on',
    async store({ site }) {
      await addProvider(site);
      const providers = [grant('p')];
      await site.apply([
        keyWithToken('app', { providers: [grant('p', { blockedModels: ['blocked'] })] }),
        keyWithToken('paused', { providers, active: false }),
        keyWithToken('expired', { providers, expiresAt: '2020-01-01T00:00:00Z' }),
        keyWithToken('headed', { providers, requiredHeaders: ['x-shop'] }),
        keyWithToken('poor', { providers, team: 'poor' }),
        budget('poor', { target: { team: 'poor' }, limits: [{ usd: 0, per: '1M' }] }),
        rule('alias', { when: 'model == "alias"', targets: [{ provider: 'p', model: 'm' }] }),
      ]);
      await allReady(site);
    },
    async open({ site }) {
      const gateway = await site.startGateway();
      async function expectServed() {
        const { body } = await gateway.chat(tokenOf('app'), { model: 'alias' });
        expect(body.choices[0].message.content).toBe(credentialOf('p'));
        expect(await statusOf(gateway, tokenOf('app'), 'p/blocked')).toBe(403);
        const refused = ['paused', 'expired', 'headed', 'poor', 'unknown'];
        expect(await Promise.all(refused.map((key) => statusOf(gateway, tokenOf(key))))).toEqual([
          403, 403, 400, 402, 401,
        ]);
      }
      await expectServed();
      await site.startOperator();
      await awaitOperator(site);
      await expectServed();
      await site.patch('virtualkey/paused', { spec: { active: true } });
      await until(async () => (await statusOf(gateway, tokenOf('paused'))) === 200);
    },
  },
  {
    format: 'Token history',
    name: "a Secret's token is not minted again, and a retired token lasts until a rotation ends it",
    async store({ site }) {
      await addProvider(site);
      await site.apply([virtualKey('app', { rotation: { every: '30d' }, providers: [grant('p')] })]);
      await allReady(site);
      const retired = await tokenIn(site, 'app');
      await site.kubectl(['annotate', 'virtualkey/app', 'weir.dev/rotate=first']);
      await until(async () => (await tokenIn(site, 'app')) !== retired);
      return { retired, secret: await site.get('secret/app') };
    },
    async open({ site }, { retired, secret: { data, metadata } }) {
      await site.startOperator();
      await awaitOperator(site);
      expect(await site.get('secret/app')).toMatchObject({
        data,
        metadata: {
          annotations: { 'weir.dev/token-history': metadata.annotations['weir.dev/token-history'] },
        },
      });
      const gateway = await site.startGateway();
      const statuses = () =>
        Promise.all([retired, atob(data.token)].map((token) => statusOf(gateway, token)));
      expect(await statuses()).toEqual([200, 200]);

      await site.patch('virtualkey/app', {
        metadata: { annotations: { 'weir.dev/rotate': 'second' } },
        spec: { rotation: { overlap: '0s' } },
      });
      await eventually(async () => expect(await statuses()).toEqual([401, 401]));
      expect(await statusOf(gateway, await tokenIn(site, 'app'))).toBe(200);
    },
  },
];
