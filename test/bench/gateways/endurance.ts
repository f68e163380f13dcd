import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, tally, until } from '../../support/wait.ts';
import { startWeir } from './contenders.ts';
import { Connection, closedLoop, median, openLoop, percentile, requestFor } from './load.ts';
import { printTable } from './report.ts';

/** These look at memory, so each has a gateway of its own. */
async function warmWeir({ redis, postgres }) {
  const weir = await startWeir('Weir', { redis, postgres });
  await closedLoop(weir, [requestFor(weir, 'fast')], { connections: 64, seconds: 3 });
  await closedLoop(weir, [requestFor(weir, 'burst', { stream: true })], { connections: 8, seconds: 1 });
  return weir;
}

/** Goes down from 5,000 a second until a rate is held: no failure, and no queue that grows. */
export async function rate(stage) {
  const rows = [];
  for (let perSecond = 5000; perSecond > 0; perSecond -= 500) {
    const weir = await warmWeir(stage);
    const results = await openLoop(weir, requestFor(weir, 'slow'), {
      perSecond,
      seconds: 30,
      rampSeconds: 10,
    });
    const [failed, timesMs] = [
      results.filter(({ status }) => status !== 200).length,
      results.map(({ ms }) => ms),
    ];
    const dropped = await weir.metric('weir_request_log_dropped_rows_total');
    rows.push([
      perSecond,
      results.length,
      failed,
      median(timesMs),
      percentile(timesMs, 0.99),
      weir.peakMb(),
      dropped,
    ]);
    await weir.stop();
    if (failed === 0 && percentile(timesMs, 0.99) < 2500) break;
  }
  printTable(
    'A provider that takes 1.5 s, for 30 s',
    ['Requests/s', 'Sent', 'Failed', 'p50 ms', 'p99 ms', 'Peak MB', 'Log rows dropped'],
    rows,
  );
}

export async function open(stage) {
  const weir = await warmWeir(stage);
  // Each stream takes two descriptors in the gateway.
  const count = Math.min(
    10_000,
    Math.floor((process.report.getReport().userLimits.open_files.soft - 100) / 2),
  );
  const [request, connections] = [requestFor(weir, 'open', { stream: true }), []];
  const measure = async () => ({ residentMb: weir.residentMb(), ...(await weir.probe()) });
  const before = await measure();
  const opened = new Set();
  while (connections.length < count) {
    const connection = new Connection(weir.port);
    connections.push(connection);
    void connection.send(request, () => opened.add(connection));
    if (connections.length % 100 === 0) await until(() => opened.size === connections.length);
  }
  await eventually(async () => {
    if ((await weir.metric('weir_active_requests')) !== count) throw new Error('Streams are missing.');
  });
  // Long enough for each to get its "processing" row and a keep-alive.
  await sleep(20_000);
  const after = await measure();
  const each = (field) => ((after[field] - before[field]) * 1024) / count;
  printTable(
    'Open streams',
    ['Streams', 'Resident KB each', 'Live heap KB each', 'Resident MB'],
    [[count.toLocaleString('en-US'), each('residentMb'), each('heapMb'), after.residentMb]],
  );
  for (const connection of connections) connection.close();
  await weir.stop();
}

/** Ten times what a closed loop can get through, from as many connections as the benchmark can keep busy. */
export async function overload(stage) {
  const weir = await warmWeir(stage);
  const request = requestFor(weir, 'fast', { kilobytes: 200 });
  const { perSecond } = await closedLoop(weir, [request], { connections: 16, seconds: 3 });
  const rows = [];
  for (const times of [2, 10]) {
    const probesMs = [];
    const probing = setInterval(async () => {
      const sentMs = performance.now();
      probesMs.push(
        (await weir.get('/ready').catch(() => undefined))?.ok
          ? performance.now() - sentMs
          : Number.POSITIVE_INFINITY,
      );
    }, 250);
    const results = await openLoop(weir, request, {
      perSecond: perSecond * times,
      seconds: 15,
      maxOpen: 5000,
    });
    clearInterval(probing);
    const timesOf = (wanted) => results.filter(({ status }) => status === wanted).map(({ ms }) => ms);
    const counts = tally(results.map(({ status }) => status));
    rows.push([
      `${times}×`,
      results.length / 15,
      JSON.stringify(counts),
      median(timesOf(200)),
      median(timesOf(503)),
      Math.max(...probesMs),
      weir.peakMb(),
    ]);
  }
  printTable(
    `Overload, where ${Math.round(perSecond)} prompts of 200 KB a second is capacity`,
    ['Asked', 'Sent/s', 'Statuses', 'p50 ms of 200', 'p50 ms of 503', 'Slowest probe ms', 'Peak MB'],
    rows,
  );
  await weir.stop();
}

export async function soak(stage) {
  const minutes = Number(process.env.WEIR_BENCH_SOAK_MINUTES ?? 10);
  const weir = await warmWeir(stage);
  const mix = [
    ...Array(6).fill(['fast', {}]),
    ['fast', { kilobytes: 200 }],
    ['fail', {}],
    ['fast', { key: 'unknown' }],
    ['burst', { stream: true }],
    ['burst', { stream: true, vendor: 'anthropic' }],
    ['paced', { stream: true }, 'hang up'],
    ['paced', { stream: true, vendor: 'anthropic' }, 'hang up'],
    ['slow', {}, 'hang up'],
  ].map(([answer, options, hangsUp]) => ({ request: requestFor(weir, answer, options), hangsUp }));
  const counts = { requests: 0, hangUps: 0, reloads: 0 };

  async function client(untilMs) {
    let connection = new Connection(weir.port);
    while (performance.now() < untilMs) {
      const { request, hangsUp } = mix[Math.floor(Math.random() * mix.length)];
      if (connection.closed) connection = new Connection(weir.port);
      if (hangsUp) setTimeout((which) => which.close(), Math.random() * 200, connection);
      await connection.send(request);
      counts[hangsUp ? 'hangUps' : 'requests']++;
    }
    connection.close();
  }

  const rows = [];
  for (let minute = 1; minute <= minutes; minute++) {
    const reloading = setInterval(() => weir.reload(counts.reloads++), 2000);
    await Promise.all(Array.from({ length: 48 }, () => client(performance.now() + 60_000)));
    clearInterval(reloading);
    const residentMb = weir.residentMb();
    // Idle connections to the provider close after four seconds.
    await sleep(6000);
    const { heapMb, timers } = await weir.probe();
    rows.push([
      minute,
      counts.requests,
      counts.hangUps,
      counts.reloads,
      residentMb,
      heapMb,
      weir.descriptors(),
      timers,
      await weir.metric('weir_active_requests'),
      await weir.held(),
    ]);
  }
  printTable(
    'Mixed traffic, with a look at rest after each minute',
    [
      'Minute',
      'Requests',
      'Hang-ups',
      'Reloads',
      'Resident MB',
      'Live heap MB',
      'Descriptors',
      'Timers',
      'In flight',
      'Held',
    ],
    rows,
  );
  await weir.stop();
}
