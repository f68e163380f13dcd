import { grant, keyWithToken, providerAt, tokenOf } from '../../support/resources.ts';
import { COST_NANO_USD, startStandIn } from '../../support/stand-in.ts';
import { nanoUsd } from '../../support/weir.ts';
import type { StoredCase } from './case.ts';

const REQUESTS = {
  whole: { model: 'logged/m' },
  streamed: { model: 'logged/m', stream: true },
  refused: { model: 'logged/blocked' },
};

async function send(gateway, id, body) {
  await gateway.chat(tokenOf('logged'), body, { headers: { 'x-request-id': id, 'x-bf-lh-shop': 'Oslo' } });
  return gateway.rowOf(id);
}

const readLog = async (gateway) => ({
  rows: await Promise.all(Object.keys(REQUESTS).map(gateway.rowOf)),
  page: await gateway.api('/api/logs?team_ids=logged'),
  spend: await gateway.api('/api/spend?team_ids=logged&group_by=key,model'),
  found: await gateway.api('/api/logs?team_ids=logged&content_search=hello'),
});

export const REQUEST_LOG: StoredCase[] = [
  {
    format: 'Request log',
    name: 'rows, their content and their totals read the same, and new rows join them',
    async store({ gateway, apply }) {
      await apply(
        providerAt('logged', (await startStandIn()).url),
        keyWithToken('logged', { team: 'logged', providers: [grant('logged', { models: ['m'] })] }),
      );
      for (const [id, body] of Object.entries(REQUESTS)) await send(gateway, id, body);
      return readLog(gateway);
    },
    async open({ gateway }, before) {
      expect(before.rows).toMatchObject(
        [200, 200, 403].map((status_code) => ({ status_code, metadata: { shop: 'Oslo' } })),
      );
      expect([before.page.logs.length, before.found.logs.length]).toEqual([3, 2]);
      expect(await readLog(gateway)).toMatchObject(before);

      await send(gateway, 'later', REQUESTS.whole);
      const { stats } = await gateway.api('/api/logs?team_ids=logged');
      expect([stats.total_requests, nanoUsd(stats.total_cost)]).toEqual([4, 3 * COST_NANO_USD]);
    },
  },
];
