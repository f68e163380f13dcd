import { cpus } from 'node:os';
import * as comparisons from './comparisons.ts';
import {
  startBareRelay,
  startLiteLlm,
  startNginx,
  startPortkey,
  startPostgres,
  startProvider,
  startRedis,
  startWeir,
} from './contenders.ts';
import * as endurance from './endurance.ts';
import { closedLoop, requestFor } from './load.ts';

/** `make bench` runs every part. `make bench PARTS="chat stream"` runs those, and PEERS=no leaves out the peers. */

const PARTS = { ...comparisons, ...endurance };
const asked = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
const unknown = asked.find((name) => !Object.hasOwn(PARTS, name));
if (unknown)
  throw new Error(`There is no part "${unknown}". Name some of: ${Object.keys(PARTS).join(', ')}.`);

console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.versions.node}`);
const stage = { direct: await startProvider(), redis: await startRedis(), postgres: await startPostgres() };
const compared = asked.filter((name) => name in comparisons);
if (compared.length > 0) {
  const withPeers = process.env.PEERS !== 'no';
  const contenders = {
    nginx: withPeers && (await startNginx()),
    bare: await startBareRelay(),
    weir: await startWeir('Weir', stage),
    released: await startWeir('Weir, last release', {
      ...stage,
      postgres: await startPostgres(),
      build: process.env.WEIR_BENCH_RELEASE,
    }),
    onSqlite: withPeers && (await startWeir('Weir, log in SQLite', { redis: stage.redis })),
    portkey: withPeers ? await startPortkey() : undefined,
    liteLlm: withPeers && (await startLiteLlm()),
  };
  const all = Object.values(contenders).filter(Boolean);
  // V8 compiles on the same core, and takes some seconds of traffic to finish.
  for (const each of all.filter((contender) => contender !== contenders.liteLlm))
    await closedLoop(each, [requestFor(each, 'fast')], { connections: 64, seconds: 8 });
  for (const name of compared) await PARTS[name]({ ...stage, ...contenders, all });
  for (const weir of [contenders.weir, contenders.onSqlite].filter(Boolean))
    console.log(
      `\nLog rows that "${weir.name}" dropped: ${await weir.metric('weir_request_log_dropped_rows_total')}`,
    );
  await Promise.all(all.map((contender) => contender.stop('SIGTERM')));
}
for (const name of asked.filter((each) => each in endurance)) await PARTS[name](stage);
process.exit(0);
