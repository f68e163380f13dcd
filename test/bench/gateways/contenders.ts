import { execFileSync } from 'node:child_process';
import {
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import {
  budget,
  grant,
  keyWithCredential,
  keyWithToken,
  provider,
  rule,
  tokenOf,
} from '../../support/resources.ts';
import { until } from '../../support/wait.ts';
import { FOLDER, newPort, startServer } from './processes.ts';

/** Each contender has `address(answer, key)`: the path, headers and model that reach that answer of the provider. */

const HERE = import.meta.dirname;
const PEERS = process.env.WEIR_BENCH_PEERS;
const NODE = process.execPath;
const ANSWERS = ['fast', 'slow', 'fail', 'burst', 'paced', 'open', 'timed'];
const [GATEWAY_CORE, OTHER_CORE] = [0, 1];

const providerPort = newPort();
const ORIGIN = `http://127.0.0.1:${providerPort}`;
const passedOn = (answer) => ({ path: `/${answer}/v1/chat/completions`, model: 'm', headers: {} });

export async function startProvider() {
  const server = await startServer('provider', providerPort, OTHER_CORE, [
    NODE,
    join(HERE, 'provider.ts'),
    providerPort,
  ]);
  return { ...server, name: 'no gateway', address: passedOn };
}

/** As the chart runs it. */
export function startRedis() {
  const port = newPort();
  return startServer('redis', port, OTHER_CORE, [
    'redis-server',
    '--port',
    port,
    '--dir',
    FOLDER,
    '--appendonly',
    'yes',
    '--save',
    '',
  ]);
}

export function startPostgres() {
  const port = newPort();
  const folder = join(FOLDER, `postgres-${port}`);
  const bin = join('/usr/lib/postgresql', readdirSync('/usr/lib/postgresql').sort().at(-1), 'bin');
  const user = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  mkdirSync(folder);
  if (user.uid) chownSync(folder, user.uid, user.gid);
  execFileSync(join(bin, 'initdb'), ['-D', folder, '-U', 'weir', '-A', 'trust', '-E', 'UTF8', '--no-sync'], {
    ...user,
    cwd: folder,
  });
  return startServer(
    'postgres',
    port,
    OTHER_CORE,
    [join(bin, 'postgres'), '-D', folder, '-p', port, '-k', folder],
    { ...user, cwd: folder, signal: 'SIGQUIT' },
  );
}

export async function startNginx() {
  const [port, file] = [newPort(), join(FOLDER, 'nginx.conf')];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${FOLDER};`)
    .join(' ');
  writeFileSync(
    file,
    `daemon off; master_process off; pid ${FOLDER}/nginx.pid; events { worker_connections 4096; }
    http {
      access_log off; ${temporary} client_max_body_size 100m; client_body_buffer_size 1m; keepalive_requests 100000000;
      upstream provider { server 127.0.0.1:${providerPort}; keepalive 256; keepalive_requests 100000000; }
      server { listen 127.0.0.1:${port}; location / {
        proxy_pass http://provider; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_buffering off;
      } }
    }`,
  );
  return {
    ...(await startServer('nginx', port, GATEWAY_CORE, ['nginx', '-e', 'stderr', '-c', file])),
    address: passedOn,
  };
}

export async function startBareRelay() {
  const port = newPort();
  return {
    ...(await startServer('bare relay', port, GATEWAY_CORE, [
      NODE,
      join(HERE, 'bare-relay.ts'),
      port,
      ORIGIN,
    ])),
    address: passedOn,
  };
}

export async function startPortkey() {
  const port = newPort();
  const command = [
    NODE,
    join(PEERS, 'node_modules/@portkey-ai/gateway/build/start-server.js'),
    `--port=${port}`,
    '--headless',
  ];
  const address = (answer, { vendor = 'openai' } = {}) => ({
    path: '/v1/chat/completions',
    model: 'm',
    headers: {
      authorization: 'Bearer key',
      'x-portkey-provider': vendor,
      'x-portkey-custom-host': `${ORIGIN}/${answer}/v1`,
    },
  });
  return {
    ...(await startServer('Portkey', port, GATEWAY_CORE, command, {
      env: { TRUSTED_CUSTOM_HOSTS: '127.0.0.1' },
    })),
    address,
  };
}

/** Without a database, and so without keys or budgets. Undefined if it is not installed. */
export async function startLiteLlm() {
  const [port, file, program] = [newPort(), join(FOLDER, 'litellm.yaml'), join(PEERS, 'litellm/bin/litellm')];
  if (!existsSync(program)) return undefined;
  const models = ANSWERS.flatMap((answer) =>
    Object.entries({ openai: '/v1', anthropic: '' }).map(([vendor, suffix]) => ({
      model_name: `${vendor}-${answer}`,
      litellm_params: { model: `${vendor}/m`, api_base: `${ORIGIN}/${answer}${suffix}`, api_key: 'key' },
    })),
  );
  writeFileSync(
    file,
    JSON.stringify({ model_list: models, general_settings: { master_key: 'sk-bench-0123456789abcdef' } }),
  );
  const env = {
    LITELLM_LOCAL_MODEL_COST_MAP: 'True',
    LITELLM_LOG: 'ERROR',
    LITELLM_MODE: 'PRODUCTION',
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  const server = await startServer(
    'LiteLLM',
    port,
    GATEWAY_CORE,
    [program, '--config', file, '--host', '127.0.0.1', '--port', port],
    { env },
  );
  const address = (answer, { vendor = 'openai' } = {}) => ({
    path: '/v1/chat/completions',
    model: `${vendor}-${answer}`,
    headers: { authorization: 'Bearer sk-bench-0123456789abcdef' },
  });
  // With 64, one round of streams would take it a minute.
  return { ...server, address, maxStreams: 8 };
}

/** Every key is under four hard budgets, a rate limit and one CEL rule, which matches. */
function resourcesFor(id, keys, teams, edit) {
  const models = [{ name: 'm', maxOutputTokens: 4096, price: { input: 0.15, output: 0.6 } }];
  const limits = [{ usd: 1_000_000 + edit, per: '1M' }];
  return [
    ANSWERS.flatMap((answer) =>
      Object.entries({ openai: '/v1', anthropic: '' }).map(([type, suffix]) => [
        provider(`${type}-${answer}`, {
          type,
          baseUrl: `${ORIGIN}/${answer}${suffix}`,
          models,
          queue: { concurrency: 20_000 },
        }),
        keyWithCredential(`${type}-${answer}`, { provider: `${type}-${answer}` }),
      ]),
    ),
    Array.from({ length: keys }, (_, index) =>
      keyWithToken(`key-${index}`, {
        team: `team-${index % teams}`,
        customer: 'acme',
        providers: [grant('*')],
      }),
    ),
    Array.from({ length: teams }, (_, index) =>
      rule(`rule-${index}`, {
        scope: { team: `team-${index}` },
        when: 'model == "auto" && headers["x-tier"] == "standard"',
        targets: [{ model: 'm' }],
      }),
    ),
    budget(`${id}-customer`, { target: { customer: 'acme' }, limits }),
    budget(`${id}-team`, { target: {}, each: 'team', limits }),
    budget(`${id}-key`, {
      target: {},
      each: 'virtualKey',
      limits: [...limits, { requests: 1_000_000_000, per: '1m' }],
    }),
    budget(`${id}-model`, { target: { models: ['m'] }, each: 'virtualKey', limits }),
  ].flat(Number.POSITIVE_INFINITY);
}

export async function startWeir(
  name,
  { redis, postgres = undefined, keys = 1, teams = 1, build = join(HERE, '../../..') },
) {
  const port = newPort();
  const [file, probeFile] = [join(FOLDER, `weir-${port}.json`), join(FOLDER, `probe-${port}.json`)];
  let edits = 0;
  function save() {
    writeFileSync(
      `${file}.new`,
      JSON.stringify({
        apiVersion: 'v1',
        kind: 'List',
        items: resourcesFor(`w${port}`, keys, teams, edits++),
      }),
    );
    renameSync(`${file}.new`, file);
  }
  save();
  const command = [
    ...[
      NODE,
      `--import=${join(HERE, '../../support/heap-probe.ts')}`,
      ...(process.env.WEIR_BENCH_NODE_FLAGS?.split(' ') ?? []),
      join(build, 'dist/cli/weir.js'),
      'serve',
      '-f',
      file,
      '--port',
      port,
    ],
    ...['--data-dir', join(FOLDER, `data-${port}`), '--redis', `redis://127.0.0.1:${redis.port}`],
    ...(postgres ? ['--postgres', `postgres://weir@127.0.0.1:${postgres.port}/postgres`] : []),
  ];
  const server = await startServer(name, port, GATEWAY_CORE, command, {
    env: { HEAP_PROBE_FILE: probeFile },
  });
  const get = (path) => fetch(`http://127.0.0.1:${port}${path}`);
  await until(async () => (await get('/ready')).ok, 180_000);
  return {
    ...server,
    get,
    reload: save,
    address: (answer, { vendor = 'openai', key = 0 } = {}) => ({
      path: '/v1/chat/completions',
      model: `${vendor}-${answer}/auto`,
      headers: { authorization: `Bearer ${tokenOf(`key-${key}`)}`, 'x-tier': 'standard' },
    }),
    metric: async (metric) =>
      Number(new RegExp(`^${metric} (.*)$`, 'm').exec(await (await get('/metrics')).text())[1]),
    held: async () =>
      (await (await get('/api/budgets')).json()).budgets
        .flatMap(({ limits }) => limits)
        .reduce((sum, { held }) => sum + held, 0),
    probe() {
      rmSync(probeFile, { force: true });
      server.signal('SIGUSR2');
      return until(() => JSON.parse(readFileSync(probeFile, 'utf8')), 120_000);
    },
  };
}
