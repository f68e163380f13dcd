import type { IncomingHttpHeaders } from 'node:http';
import { pino } from 'pino';
import { connectRedis, parseRedisUrl } from '../clients/redis.ts';
import { currentCatalog, withCatalog } from '../gateway/config/catalog-source.ts';
import { compileManifests } from '../gateway/config/compile-manifests.ts';
import { Config } from '../gateway/config/config.ts';
import { Manifests } from '../gateway/config/manifests.ts';
import { readSettings } from '../gateway/config/settings.ts';
import { InputError } from '../gateway/config/yaml-file.ts';
import { BatchingLedger } from '../gateway/ledger/batching-ledger.ts';
import { EmbeddedStore } from '../gateway/ledger/embedded-store.ts';
import { RedisStore } from '../gateway/ledger/redis-store.ts';
import { peekSpendFile } from '../gateway/ledger/spend-file.ts';
import { explain } from '../gateway/request/explain.ts';
import { warningLog } from './warning-log.ts';

interface ExplainFlags {
  file: string[];
  key: string;
  model: string;
  header?: string[];
  settings?: string;
  redis?: string;
  dataDir: string;
  namespace?: string;
}

/** Apart from 1, so that a script can tell a refused request from bad input. */
const EXIT_REFUSED = 2;

export async function explainRequest(flags: ExplainFlags): Promise<void> {
  const headers = parseHeaders(flags.header ?? []);
  const settings = readSettings(flags.settings);
  const manifests = new Manifests({ paths: flags.file, namespace: flags.namespace, env: process.env });
  const { compiled, errors, unresolved } = compileManifests(manifests);
  if (errors.length > 0) throw new InputError(errors);
  for (const { line } of unresolved) console.error(`warning: ${line}`);

  const store = flags.redis
    ? new RedisStore(connectRedis(parseRedisUrl(flags.redis)))
    : new EmbeddedStore(peekSpendFile(flags.dataDir));
  const { timeout: timeoutMs, holdLifetime: holdLifetimeMs } = settings.ledger;
  const ledger = new BatchingLedger(store, { timeoutMs, holdLifetimeMs, log: pino({ enabled: false }) });
  const keyId = flags.key.includes('/') ? flags.key : `${manifests.namespace}/${flags.key}`;
  const { lines, served } = await explain({
    config: new Config(
      withCatalog(compiled.snapshot, await currentCatalog(settings.catalog, flags.dataDir, warningLog())),
    ),
    settings,
    ledger,
    keyId,
    model: flags.model,
    headers,
  });
  await ledger.close();
  console.log(lines.join('\n'));
  if (!served) process.exitCode = EXIT_REFUSED;
}

function parseHeaders(pairs: string[]): IncomingHttpHeaders {
  return Object.fromEntries(
    pairs.map((pair) => {
      const [, name, value = ''] = /^([^=:\s]+)[=:]\s*(.*)$/.exec(pair) ?? [];
      if (!name) throw new Error('Write each --header as name=value.');
      return [name.toLowerCase(), value];
    }),
  );
}
