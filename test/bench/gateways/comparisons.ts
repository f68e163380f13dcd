import { startWeir } from './contenders.ts';
import { Connection, closedLoop, requestFor } from './load.ts';
import { inRounds, printTable } from './report.ts';

const SECONDS = Number(process.env.WEIR_BENCH_SECONDS ?? 4);
const CHUNKS = 200;

const loaded = (answer, options, connections, beside?) => (contender) =>
  closedLoop(contender, [requestFor(contender, answer, options)], {
    connections: Math.min(connections, (options.stream && contender.maxStreams) || connections),
    seconds: SECONDS,
    beside,
  });

export async function chat({ all, bare, portkey, weir, released, redis }) {
  const results = await inRounds(all, loaded('fast', {}, 64, [redis]));
  printTable(
    '1 KB chat, 64 connections',
    ['', 'CPU µs per request', '× bare relay', '× last release', 'Requests/s', '× Portkey'],
    all.map((each) => [
      each.name,
      results.median(each, 'cpuMicros'),
      results.ratio(each, bare, 'cpuMicros'),
      results.ratio(each, released, 'cpuMicros'),
      results.median(each, 'perSecond'),
      portkey && results.ratio(each, portkey, 'perSecond'),
    ]),
  );
  const rows = [['64', results.median(weir, ({ besideMicros }) => besideMicros[0])]];
  for (const connections of [8, 1])
    rows.push([String(connections), (await loaded('fast', {}, connections, [redis])(weir)).besideMicros[0]]);
  printTable('Redis', ['Connections to Weir', 'CPU µs per request'], rows);
}

export async function prompt({ all, bare, weir }) {
  const results = await inRounds(all, loaded('fast', { kilobytes: 200 }, 16));
  printTable(
    '200 KB prompt, 16 connections',
    ['', 'CPU µs per request', '× bare relay'],
    all.map((each) => [each.name, results.median(each, 'cpuMicros'), results.ratio(each, bare, 'cpuMicros')]),
  );
  const rows = [];
  for (const kilobytes of [200, 2000, 20_000]) {
    const sized = await inRounds([bare, weir], (each) =>
      closedLoop(each, [requestFor(each, 'fast', { kilobytes })], { connections: 1, seconds: SECONDS / 2 }),
    );
    rows.push([
      `${kilobytes / 1000} MB`,
      ...[bare, weir].map((each) => sized.median(each, 'cpuMicros') / kilobytes),
    ]);
  }
  printTable('CPU ms per MB of prompt', ['', bare.name, weir.name], rows);
}

/** The provider stamps each chunk, and waits 100 ms before the next. One that is held back is that late. */
async function chunkDelaysMs(contender, vendor) {
  const [connection, delays] = [new Connection(contender.port), []];
  await connection.send(requestFor(contender, 'timed', { stream: true, vendor }), (bytes) => {
    for (const [, stamp] of bytes.toString().matchAll(/@(\d+)@/g))
      delays.push(Number(process.hrtime.bigint() - BigInt(stamp)) / 1e6);
  });
  connection.close();
  if (delays.length !== 30) throw new Error(`${contender.name} passed on ${delays.length} of 30 chunks.`);
  return Math.max(...delays);
}

async function streams(title, contenders, base, vendor) {
  const [paced, burst] = [
    await inRounds(contenders, loaded('paced', { stream: true, vendor }, 64)),
    await inRounds(contenders, loaded('burst', { stream: true, vendor }, 64)),
  ];
  const rows = [];
  for (const each of contenders)
    rows.push([
      each.name,
      ...[paced, burst].flatMap((results) => [
        results.median(each, 'cpuMicros') / CHUNKS,
        results.ratio(each, base, 'cpuMicros'),
      ]),
      await chunkDelaysMs(each, vendor),
    ]);
  printTable(
    `${title}, CPU µs per chunk`,
    ['', 'A chunk each 10 ms', `× ${base.name}`, 'No pauses', `× ${base.name}`, 'Latest chunk, ms'],
    rows,
  );
}

export const stream = ({ all, bare }) => streams('64 streams in one protocol', all, bare, 'openai');

export const translate = ({ weir, portkey, liteLlm }) =>
  streams('64 streams, Anthropic to OpenAI', [weir, portkey, liteLlm].filter(Boolean), weir, 'anthropic');

export async function latency({ all, direct }) {
  const results = await inRounds([direct, ...all], loaded('fast', {}, 1));
  const added = (each, field) => results.median(each, field) - results.median(direct, field);
  printTable(
    'One connection',
    ['', 'Added ms at p50', 'Added ms at p99'],
    all.map((each) => [each.name, added(each, 'p50Ms'), added(each, 'p99Ms')]),
  );
}

export async function keys({ weir, redis, postgres }) {
  const large = await startWeir('10,000 keys', { redis, postgres, keys: 10_000, teams: 1000 });
  const requests = Array.from({ length: 10_000 }, (_, key) => requestFor(large, 'fast', { key }));
  const cases = [
    { ...weir, name: '1 key, 1 rule', requests: [requestFor(weir, 'fast')] },
    { ...large, name: '10,000 keys and 1,000 rules, one key calling', requests: requests.slice(-1) },
    { ...large, name: 'The same, all keys calling in turn', requests },
  ];
  const results = await inRounds(cases, (each) =>
    closedLoop(each, each.requests, { connections: 64, seconds: SECONDS, beside: [redis] }),
  );
  printTable(
    'Many keys',
    ['', 'CPU µs per request', '× one key', 'Redis CPU µs'],
    cases.map((each) => [
      each.name,
      results.median(each, 'cpuMicros'),
      results.ratio(each, cases[0], 'cpuMicros'),
      results.median(each, ({ besideMicros }) => besideMicros[0]),
    ]),
  );
  await large.stop();
}
