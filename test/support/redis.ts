import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { freePort, onCleanup, start, tempDir } from './sandbox.ts';
import { times, until } from './wait.ts';

/** `security` is `{ password, tls: { cert, key } }`, each optional. */
export async function startRedis({ password, tls } = {}, extraLines = [], args = []) {
  const port = await freePort();
  const folder = tempDir();
  const file = join(folder, 'redis.conf');
  const listen = tls
    ? [
        'port 0',
        `tls-port ${port}`,
        `tls-cert-file ${tls.cert}`,
        `tls-key-file ${tls.key}`,
        `tls-ca-cert-file ${tls.cert}`,
        'tls-auth-clients no',
        'tls-replication yes',
        'tls-cluster yes',
      ]
    : [`port ${port}`];
  const login = password ? [`requirepass "${password}"`] : [];
  writeFileSync(file, ['bind 127.0.0.1', `dir ${folder}`, ...listen, ...login, ...extraLines].join('\n'));

  const admin = new Redis({
    port,
    host: '127.0.0.1',
    password,
    protocol: 2,
    retryStrategy: () => 20,
    maxRetriesPerRequest: null,
    tls: tls && { ca: readFileSync(tls.cert) },
  });
  admin.on('error', () => {});
  const server = {
    port,
    admin,
    process: undefined,
    url: urlOf('', [port], '', { password, tls }),
    async start() {
      server.process = start('redis-server', [file, ...args]);
      await Promise.race([
        admin.ping(),
        server.process.exited.then(() => Promise.reject(new Error(server.process.stdout))),
      ]);
    },
  };
  await server.start();
  onCleanup(() => admin.disconnect());
  return server;
}

function urlOf(variant, ports, path, { password, tls }, query = {}) {
  const search = new URLSearchParams({ ...query, ...(tls && { ca: tls.cert }) })
    .toString()
    .replaceAll('+', '%20');
  const hosts = ports.map((port) => `127.0.0.1:${port}`).join(',');
  return `redis${tls ? 's' : ''}${variant}://${password ? `:${encodeURIComponent(password)}@` : ''}${hosts}${path}${search && `?${search}`}`;
}

/** By default a master that is only starved is not replaced. */
export async function startSentinel(security, downAfterMs = 60_000) {
  const common = [`masterauth "${security.password}"`, 'repl-diskless-sync-delay 0'];
  const master = await startRedis(security, common);
  const replica = await startRedis(security, [...common, `replicaof 127.0.0.1 ${master.port}`]);
  await until(async () => (await master.admin.info('replication')).includes('state=online'));
  const sentinelPassword = 'sentinel-password';
  const watch = [
    `sentinel monitor weir 127.0.0.1 ${master.port} 1`,
    `sentinel auth-pass weir "${security.password}"`,
    `sentinel down-after-milliseconds weir ${downAfterMs}`,
    'sentinel failover-timeout weir 3000',
  ];
  const sentinel = await startRedis({ ...security, password: sentinelPassword }, watch, ['--sentinel']);
  await until(async () =>
    /master-link-status,ok/.test(String(await sentinel.admin.call('SENTINEL', 'REPLICAS', 'weir'))),
  );
  return {
    master,
    replica,
    url: urlOf('+sentinel', [sentinel.port], '/weir', security, { sentinelPassword }),
  };
}

export async function startCluster(security) {
  const nodes = await times(3, async () => {
    const busPort = await freePort();
    return {
      busPort,
      ...(await startRedis(security, [
        'cluster-enabled yes',
        `cluster-port ${busPort}`,
        'cluster-announce-ip 127.0.0.1',
      ])),
    };
  });
  for (const [index, { admin }] of nodes.entries()) {
    await admin.call(
      'CLUSTER',
      'ADDSLOTSRANGE',
      Math.ceil((index * 16_384) / 3),
      Math.ceil(((index + 1) * 16_384) / 3) - 1,
    );
    await admin.call('CLUSTER', 'MEET', '127.0.0.1', nodes[0].port, nodes[0].busPort);
  }
  for (const { admin } of nodes)
    await until(async () => (await admin.call('CLUSTER', 'INFO')).includes('cluster_state:ok'));
  return {
    nodes,
    url: urlOf(
      '+cluster',
      nodes.map(({ port }) => port),
      '',
      security,
    ),
  };
}
