import { PROVIDER_TYPES, type ProviderType, vendorOf } from '../../crds/vendors.ts';
import { unlessEmpty } from '../../gateway/base/json-text.ts';
import type { BifrostProvider } from './bifrost-schema.ts';
import type { Context, Spec } from './context.ts';
import { formatDuration, readSpanMs } from './durations.ts';
import { Names } from './names.ts';
import { type ImportedKey, importKeys } from './provider-keys.ts';
import { Unusable } from './published.ts';

export interface ImportedProvider {
  name: string;
  source: BifrostProvider;
  spec: Spec<'Provider'>;
  keys: ImportedKey[];
}

const NOT_BIFROSTS: ProviderType[] = ['mcp', 'mock', 'openai-compatible'];
/** Bifrost adds "/v1" to a base URL itself, for all of OpenAI's family but these. */
const UNVERSIONED: ProviderType[] = ['deepseek', 'perplexity'];
const CHAT_PATH = '/chat/completions';
const DEFAULT_TIMEOUT_SECONDS = 300;
const MAX_RETRIES = 10;

/** The model providers. Bifrost ignores the case of their names. */
export class Providers {
  readonly names = new Names('provider');
  readonly keyNames = new Names('key');
  readonly byId = new Map<string, ImportedProvider>();
  readonly #declared = new Set<string>();

  constructor(context: Context) {
    const { file, report, published } = context;
    const usable = Object.entries(file.providers).flatMap(([written, source]) => {
      const id = written.toLowerCase();
      if (this.#declared.has(id))
        report.fault(report.at(source), 'This provider is listed twice. Remove one.');
      this.#declared.add(id);
      const spec = published.attempt(source, () => providerSpec(context, id, source));
      return spec ? [{ id, source, spec }] : [];
    });
    for (const [{ id, source, spec }, name] of this.names.assign(usable, ({ id }) => id)) {
      if (name !== id)
        report.changed(report.at(source), `Renamed. Clients must now ask for "${name}/<model>".`);
      this.byId.set(id, { name, source, spec, keys: [] });
      context.add('Provider', name, spec, source);
    }
    importKeys(context, [...this.byId.values()], this.keyNames);
  }

  get(id: string): ImportedProvider | undefined {
    return this.byId.get(id.toLowerCase());
  }

  whyMissing(id: string): string {
    return `Its provider ${this.#declared.has(id.toLowerCase()) ? 'was not carried over' : 'is not in the file'}.`;
  }
}

function providerSpec(context: Context, id: string, source: BifrostProvider): Spec<'Provider'> {
  const { file, report, published } = context;
  const { network_config: network, concurrency_and_buffer_size: queue } = source;
  const base = source.custom_provider_config?.base_provider_type.toLowerCase() ?? id;
  const type = PROVIDER_TYPES.find((each) => each === (base === 'sgl' ? 'sglang' : base));
  if (!type || NOT_BIFROSTS.includes(type))
    throw new Unusable("Weir has no such provider. If it speaks OpenAI's API, add it as openai-compatible.");

  const baseUrl = addressOf(context, source, type);
  // Under another name and address, it is a server that only speaks OpenAI's API.
  const lookalike = type === 'openai' && id !== base && baseUrl && baseUrl !== vendorOf(type).baseUrl;
  const headers = Object.entries(network.extra_headers).flatMap(([name, value]) => {
    const text = value && published.attempt(value, () => published.header(name, value));
    return text ? [[name, text] as const] : [];
  });
  const { ca_cert_pem: authorities, max_retries: retries = 0 } = network;
  if (retries > MAX_RETRIES)
    report.changed(report.at(network, 'max_retries'), `Lowered to ${MAX_RETRIES}, the most that Weir makes.`);
  const wait = (field: 'retry_backoff_initial' | 'retry_backoff_max') => {
    const ms = readSpanMs(network[field], 1, report.at(network, field), report);
    return ms === undefined ? undefined : formatDuration(ms);
  };
  return {
    type: lookalike ? 'openai-compatible' : type,
    baseUrl,
    timeout: timeoutOf(context, network),
    retries: unlessEmpty({
      max: Math.min(retries, MAX_RETRIES) || undefined,
      backoff: wait('retry_backoff_initial'),
      maxBackoff: wait('retry_backoff_max'),
    }),
    queue: unlessEmpty({
      concurrency: queue.concurrency || undefined,
      size: queue.buffer_size || undefined,
      dropExcess: file.client.drop_excess_requests || undefined,
    }),
    headers: unlessEmpty(Object.fromEntries(headers)),
    caBundle: authorities && published.attempt(authorities, () => published.text(authorities)),
  };
}

function addressOf({ report, published }: Context, source: BifrostProvider, type: ProviderType) {
  const given = source.network_config.base_url;
  const { family } = vendorOf(type);
  const overrides = source.custom_provider_config?.request_path_overrides ?? {};
  const chat = overrides.chat_completion ?? overrides.chat_completion_stream;
  if (chat && !(given && family === 'openai' && chat.endsWith(CHAT_PATH)))
    throw new Unusable(`Weir can override only a base_url's path that ends in ${CHAT_PATH}.`);
  for (const [request, path] of Object.entries(overrides)) {
    if (path !== chat)
      report.lost(report.at(overrides, request), "Weir calls this API's usual path under baseUrl.");
  }
  if (given && (family === 'bedrock' || family === 'vertex' || family === 'azure'))
    return report.lost(report.at(given), "Each key's own settings give the address.");

  return published.url(given, (text) => {
    const root = text.replace(/\/+$/, '');
    if (chat)
      return (chat.includes('://') ? chat : `${root}/${chat.replace(/^\//, '')}`).slice(0, -CHAT_PATH.length);
    return family !== 'openai' || UNVERSIONED.includes(type) || root.endsWith('/v1') ? root : `${root}/v1`;
  });
}

function timeoutOf({ report }: Context, network: BifrostProvider['network_config']): string | undefined {
  const { default_request_timeout_in_seconds: whole, stream_idle_timeout_in_seconds: idle } = network;
  if (!whole && !idle) return undefined;
  const timeout = formatDuration(Math.max(whole || DEFAULT_TIMEOUT_SECONDS, idle ?? 0) * 1000);
  if (idle && idle !== whole) {
    const message = `One timeout covers replies and pauses in streams. It is the longer, ${timeout}.`;
    report.changed(report.at(network, 'stream_idle_timeout_in_seconds'), message);
  }
  return timeout;
}
