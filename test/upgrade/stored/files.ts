import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  budget,
  grant,
  keyWithToken,
  provider,
  providerAt,
  providerKey,
  tokenOf,
  virtualKey,
} from '../../support/resources.ts';
import { startStandIn } from '../../support/stand-in.ts';
import { CACHE_SETTINGS } from './cache.ts';
import type { StoredCase } from './case.ts';

/** What both builds are started with. */
export const SETTINGS = {
  version: 1,
  requests: { forwardHeaders: ['x-shop'] },
  ledger: { defaultOutputCap: 77, timeout: '20s' },
  jobs: { pollInterval: '100ms' },
  requestLog: { content: true },
  cache: CACHE_SETTINGS,
};

const rotatedKey = (turn, overlap = '1h') =>
  virtualKey(
    'rotated',
    { rotation: { every: '30d', overlap }, providers: [grant('mock')] },
    { annotations: { 'weir.dev/rotate': turn } },
  );
const tokenFile = ({ dataDir }) =>
  readFileSync(join(dataDir, 'tokens', 'default', 'rotated.token'), 'utf8').trim();
const statusesOf = (gateway, tokens) =>
  Promise.all(tokens.map(async (token) => (await gateway.chat(token, { model: 'mock/echo' })).status));

export const FILES: StoredCase[] = [
  {
    format: 'Token history',
    name: 'a token file is not minted again, and a retired token lasts until a rotation ends it',
    async store({ gateway, apply }) {
      await apply(
        provider('mock', { type: 'mock' }),
        providerKey('mock', { provider: 'mock', models: ['*'] }),
      );
      const tokens = [];
      for (const turn of ['first', 'second']) {
        await apply(rotatedKey(turn));
        tokens.push(tokenFile(gateway));
      }
      return tokens;
    },
    async open({ gateway, apply }, [retired, current]) {
      expect(retired).not.toBe(current);
      expect(tokenFile(gateway)).toBe(current);
      expect(await statusesOf(gateway, [retired, current])).toEqual([200, 200]);
      await apply(rotatedKey('third', '0s'));
      expect(await statusesOf(gateway, [retired, current, tokenFile(gateway)])).toEqual([401, 401, 200]);
    },
  },
  {
    format: 'Settings',
    name: 'the same settings have the same effect',
    async store({ gateway, apply }) {
      const standIn = await startStandIn();
      await apply(
        providerAt('settings', standIn.url, { models: [{ name: 'm', price: { input: 1, output: 2 } }] }),
        keyWithToken('settings', { providers: [grant('settings')] }),
        budget('settings', { target: { virtualKey: 'settings' }, limits: [{ usd: 1, per: '30d' }] }),
      );
      async function effectOn(serving) {
        const headers = { 'x-bf-eh-x-shop': 'Oslo' };
        const reply = await serving.chat(tokenOf('settings'), { model: 'settings/m' }, { headers });
        return { cap: reply.headers['x-weir-output-cap'], shop: standIn.calls.pop()?.headers['x-shop'] };
      }
      return { effectOn, before: await effectOn(gateway) };
    },
    async open({ gateway }, { effectOn, before }) {
      expect([before, await effectOn(gateway)]).toEqual(Array(2).fill({ cap: '77', shop: 'Oslo' }));
    },
  },
];
