import { header } from '../../base/headers.ts';
import { clientEvents } from '../../protocols/frames/client-events.ts';
import type { Exchange } from '../../request/exchange.ts';
import type { TargetCall } from '../../request/hooks.ts';
import { runTask } from '../../request/offload/run-task.ts';
import type { Outcome } from '../../request/outcome.ts';
import { isStandalone } from '../../stores/owner-store.ts';
import type { CacheReport, CacheUse, Embedding } from './cache-use.ts';
import { embed } from './embed.ts';
import { exactId, FINGERPRINT, indexId, questionOf } from './fingerprint.ts';
import { replay, withExtraFields } from './replay.ts';
import type { CachedReply, ResponseCache } from './response-cache.ts';

const CACHED_TYPES = ['chat_completion', 'text_completion', 'responses', 'embedding', 'rerank'];
/** Inside a JSON string quotes are escaped, so only a real field can match. */
const TOOL_CALL =
  /"(tool_calls"\s*:\s*\[\s*\{|(toolUse|functionCall|function_call|executableCode)"\s*:\s*\{|call_id"\s*:\s*"|type"\s*:\s*"(\w*tool_use|\w+_call|mcp_approval_request)")/;
/** A provider may count fewer tokens than its cap, or none, in an answer that the cap has ended. */
const AT_CAP = /"(finish_?reason|stop_?reason|reason)"\s*:\s*"(length|max_(output_)?tokens)"/i;

interface Lookup extends TargetCall {
  exchange: Exchange;
  cache: ResponseCache;
  use: CacheUse;
  report: CacheReport;
}

/** A Response is full of ids that only the key that got them may send back. */
const isShared = ({ exchange, request }: Lookup) =>
  exchange.key?.entry.cacheGroup !== undefined && request.wire !== 'responses';

/** All that a reply depends on beside the body, and whose it is. */
function variantOf(lookup: Lookup): unknown[] {
  const { exchange, request, target } = lookup;
  const { key, context, protocol, compat, forwardedHeaders } = exchange;
  const { namespace, cacheGroup } = key?.entry ?? {};
  const owner = isShared(lookup) ? ['group', namespace, cacheGroup] : ['key', key?.id];
  const headers = ['anthropic-beta', 'anthropic-version'].map((name) => header(context.headers, name));
  const { provider, model } = target;
  // Keys of one Provider may be different servers.
  const servers = target.keys.map(({ entry }) => JSON.stringify([entry.baseUrl, entry.gcp, entry.azure]));
  const { type, quirks, headers: ownHeaders, anthropicBetas } = provider.entry;
  return [
    owner,
    [provider.name, type, quirks, ownHeaders, anthropicBetas],
    [...new Set(servers)],
    // Two names for one model may be sent differently.
    [model.upstream, model.base, model.api, model.maxOutputTokens],
    // Absent otherwise, which keeps the names of entries that an earlier release stored.
    ...(model.defaults ? [model.defaults] : []),
    request.type,
    request.wire,
    request.stream,
    protocol.streamType,
    compat,
    forwardedHeaders,
    headers,
  ];
}

async function embeddingOf({ exchange, use }: Lookup, text: string): Promise<Embedding | undefined> {
  if (use.embedded?.text !== text) use.embedded = { text, embedding: await embed(exchange, text) };
  return use.embedded.embedding;
}

/** Answers for one target from the cache, or else calls it and stores its reply. */
export async function withCache(lookup: Lookup, call: () => Promise<Outcome>): Promise<Outcome> {
  const { exchange, request, body, cache, use, report } = lookup;
  const { ledger, settings } = exchange.services;
  // What a provider holds can change between two equal requests.
  if (!body || !CACHED_TYPES.includes(request.type) || request.state?.length) return call();

  const variant = variantOf(lookup);
  const id = await runTask(exchange, FINGERPRINT, exactId, body, use.key, variant);
  if (!id) return call();
  report.debug = { cache_hit: false, cache_id: id };
  const exact = !ledger.up ? null : use.direct ? await cache.find(id) : undefined;
  if (exact) return replay(lookup, exact, { cache_hit: true, cache_id: id, hit_type: 'direct' });
  if (exact === null) return call();

  const { semantic } = settings.cache;
  const question =
    semantic && use.threshold !== undefined
      ? await runTask(exchange, FINGERPRINT, questionOf, body, request.wire, semantic.maxMessages)
      : undefined;
  const embedding = question ? await embeddingOf(lookup, question) : undefined;
  let similar: { indexId: string; vector: Float32Array } | undefined;
  if (embedding) {
    const { vector, provider, model, inputTokens } = embedding;
    const debug = {
      threshold: use.threshold,
      provider_used: provider,
      model_used: model,
      input_tokens: inputTokens,
    };
    const embedder = [variant, provider, model];
    similar = {
      indexId: await runTask(exchange, FINGERPRINT, indexId, body, use.key, embedder, request.wire),
      vector,
    };
    Object.assign(report.debug, debug);
    const found = await cache.findSimilar(similar.indexId, vector, use.threshold ?? 1);
    if (found) {
      const { id: foundId, reply, similarity } = found;
      return replay(lookup, reply, {
        cache_hit: true,
        cache_id: foundId,
        hit_type: 'semantic',
        similarity,
        ...debug,
      });
    }
  }
  if (!use.stores) return call();

  const [outcome, reply] = await callAndCopy(lookup, call);
  // Another key of the group could not send back the id of a spoken answer or a container.
  if (isShared(lookup) && outcome.output?.issued?.some(isStandalone)) return outcome;
  if (reply) void cache.store(exchange.key?.id ?? '', id, reply, use.ttlMs, similar);
  return outcome;
}

/** There is no copy of an error, a cut stream, a call of a tool, or an answer that a budget kept short. */
async function callAndCopy(
  { exchange, request, report }: Lookup,
  call: () => Promise<Outcome>,
): Promise<[Outcome, CachedReply?]> {
  // Most of an event is `extra_fields`, which are not kept.
  const maxLength = exchange.services.settings.cache.maxEntryKilobytes * 1024 * 4;
  let events: string | undefined = '';
  if (request.stream) {
    report.copyEvents = (more) => {
      events = events !== undefined && events.length + more.length <= maxLength ? events + more : undefined;
    };
  }
  const outcome = await call().finally(() => {
    report.copyEvents = undefined;
  });
  const { usage, cost, outputCap, notes } = exchange.attempts.at(-1) ?? {};
  const text = request.stream ? events : outcome.error ? undefined : await outcome.body?.();
  if (outcome.error || typeof text !== 'string' || text.length > maxLength) return [outcome];
  const keptShort = outputCap !== undefined && ((usage?.outputTokens ?? 0) >= outputCap || AT_CAP.test(text));
  if (keptShort || TOOL_CALL.test(text)) return [outcome];

  const plain = (json: string) => withExtraFields(json, () => '0');
  const content = request.stream
    ? {
        frames: clientEvents(exchange.protocol)
          .split(text)
          .map(({ name, data }) => ({ name, data: plain(data) })),
      }
    : { body: plain(text) };
  return [
    outcome,
    {
      ...content,
      costNanoUsd: cost?.totalNanoUsd ?? 0,
      dropped: [...(notes?.dropped ?? [])],
      changed: [...(notes?.changed ?? [])],
    },
  ];
}
