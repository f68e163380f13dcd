// What a release's gateway and this tree's do under a later operator, whose restrictions neither can read.
import {
  cutSnapshot,
  HEAD_KEY,
  HEAD_NAME,
  PART_KEY,
  PART_KINDS,
  packSection,
  partField,
} from '../../crds/snapshot-objects.ts';
import { startControlPlane } from '../support/control-plane.ts';
import { laterSnapshot } from '../support/later-snapshot.ts';
import { tokenOf } from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { startMixedSite } from './mixed-site.ts';
import { RELEASES } from './releases.ts';

const KINDS = { configMaps: 'ConfigMap', secrets: 'Secret' };

async function publish(site, snapshot, revision) {
  const head = { version: snapshot.version, revision };
  const blocks = cutSnapshot(snapshot);
  for (const kind of PART_KINDS) {
    const { section, parts } = await packSection(kind, revision % 2 ? 'a' : 'b', blocks[kind]);
    head[kind] = section;
    await site.apply(
      parts.map(({ name, bytes }) => ({
        apiVersion: 'v1',
        kind: KINDS[kind],
        metadata: { name },
        [partField(kind)]: { [PART_KEY]: bytes.toString('base64') },
      })),
    );
  }
  const data = { [HEAD_KEY]: JSON.stringify(head) };
  await site.apply([{ apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: HEAD_NAME }, data }]);
}

let cluster;
beforeAll(async () => {
  cluster = await startControlPlane();
}, 180_000);

test.each(RELEASES)(
  'gateways of $name and of this tree refuse only the keys whose restrictions they cannot read',
  async (release) => {
    const namespace = `later-${release.name}`;
    const { site, oldGateway, newGateway, onBoth } = await startMixedSite(cluster, release, namespace);
    const standIn = await startStandIn();
    const ask = (gateway, key, model = 'p/m') => gateway.chat(tokenOf(key), { model });

    await publish(site, laterSnapshot(standIn.url, namespace), 1);
    await onBoth((gateway) => gateway.logged('configuration loaded'));
    for (const key of ['own', 'budgeted', 'routed']) {
      expect((await ask(oldGateway, key)).status).toBeGreaterThanOrEqual(403);
      expect(await ask(newGateway, key)).toMatchObject({ status: 503, body: { type: 'gateway_outdated' } });
    }
    for (const gateway of [oldGateway, newGateway])
      expect((await ask(gateway, 'plain', 'novel/m')).body.type).toBe('provider_unavailable');
    expect(standIn.calls).toEqual([]);
    for (const gateway of [oldGateway, newGateway]) expect((await ask(gateway, 'plain')).status).toBe(200);

    await publish(site, laterSnapshot(standIn.url, namespace, ['own', 'budgeted', 'routed']), 2);
    await onBoth(async (gateway) => (await ask(gateway, 'plain')).status === 401);
  },
);
