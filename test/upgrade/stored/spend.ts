import { budget, grant, keyWithToken, providerAt, tokenOf } from '../../support/resources.ts';
import { COST_NANO_USD, startStandIn } from '../../support/stand-in.ts';
import type { StoredCase } from './case.ts';

const LIMITS = [
  { usd: 1, per: '30d' },
  { tokens: 1000, per: '1Y' },
  { requests: 4, per: '12h' },
];
const call = async (gateway, key) => (await gateway.chat(tokenOf(key), { model: 'spend/m' })).status;
const limitsOf = (gateway) => Promise.all(['shared', 'each'].map(gateway.limits));

const spend = {
  name: 'spend in each unit and window, shared and by key, goes on to the same limit',
  async store({ gateway, apply }) {
    const target = { team: 'spend' };
    await apply(
      providerAt('spend', (await startStandIn()).url),
      ['ann', 'bob'].map((name) => keyWithToken(name, { ...target, providers: [grant('spend')] })),
      budget('shared', { target, limits: LIMITS, timeZone: 'Asia/Tokyo' }),
      budget('each', { target, limits: LIMITS, each: 'virtualKey', enforcement: 'soft' }),
    );
    for (const key of ['ann', 'ann', 'bob']) expect(await call(gateway, key)).toBe(200);
    return limitsOf(gateway);
  },
  async open({ gateway }, before) {
    const used = (calls) => [(calls * COST_NANO_USD) / 1e9, calls * 15, calls].map((used) => ({ used }));
    expect(before).toMatchObject([used(3), used(2)]);
    expect(await limitsOf(gateway)).toMatchObject(before);
    expect([await call(gateway, 'ann'), await call(gateway, 'bob')]).toEqual([200, 429]);
    expect(await limitsOf(gateway)).toMatchObject([used(4), used(3)]);
  },
};

export const SPEND: StoredCase[] = [
  { ...spend, format: 'Redis keys', only: 'redis' },
  { ...spend, format: 'Embedded ledger', only: 'folder' },
];
