import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import { HEARTBEAT_INTERVAL_MS, type Heartbeats } from '../../clients/heartbeats.ts';
import { type KubeClient, kubePath } from '../../clients/kube.ts';
import { WatchedObjects } from '../../clients/watched-objects.ts';
import { WorkLoop } from '../../clients/work-loop.ts';
import { HEAD_KEY, HEAD_NAME, parseHead, SnapshotReader } from '../../crds/snapshot-objects.ts';
import type { ConfigSource } from './source.ts';

interface ClusterOptions {
  kube: KubeClient;
  namespace: string;
  heartbeats: Heartbeats | undefined;
  log: Logger;
}

/** Follows the operator's head ConfigMap. Whatever goes wrong, the last good snapshot keeps serving. */
export function clusterSource({ kube, namespace, heartbeats, log }: ClusterOptions): ConfigSource {
  return (use) => {
    const gatewayId = randomUUID();
    const reader = new SnapshotReader((kind, name) =>
      kube.get(kubePath('v1', kind.toLowerCase(), namespace, name)),
    );
    let served: { json: string; revision: number } | undefined;

    const report = new WorkLoop('report the served snapshot to Redis', log, async () => {
      report.request(HEARTBEAT_INTERVAL_MS);
      if (served) await heartbeats?.beat(gatewayId, served.revision);
    });

    const load = new WorkLoop('load the snapshot', log, async () => {
      const object = heads.get(namespace, HEAD_NAME);
      if (!object)
        throw new Error(
          `There is no ConfigMap ${HEAD_NAME} in "${namespace}". Is the operator running there?`,
        );
      const json = object.data?.[HEAD_KEY] ?? '';
      if (json === served?.json) return;
      const head = parseHead(json);
      use(await reader.read(head), head.revision);
      served = { json, revision: head.revision };
      report.request();
    });

    const heads = new WatchedObjects(kube, log, {
      path: kubePath('v1', 'configmaps', namespace),
      selectors: { fieldSelector: `metadata.name=${HEAD_NAME}` },
      onChange: () => load.request(),
    });
    void heads.synced.then(() => load.request());

    return {
      async stop() {
        heads.stop();
        kube.close();
        await Promise.all([load.stop(), report.stop()]);
        // If this fails, the heartbeat expires by itself.
        await heartbeats?.leave(gatewayId).catch(() => {});
      },
    };
  };
}
