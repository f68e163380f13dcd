import { toUsd } from '../../../crds/money.ts';
import { GatewayError } from '../../base/errors.ts';
import { isObject, parseJson, withMember } from '../../base/json-text.ts';
import { clientEvents } from '../../protocols/frames/client-events.ts';
import { TranslationNotes } from '../../protocols/notes.ts';
import type { InferenceRequest } from '../../protocols/protocol.ts';
import { admit } from '../../request/admit/admit.ts';
import type { Attempt } from '../../request/attempt.ts';
import type { Exchange } from '../../request/exchange.ts';
import { notCalled, type Outcome } from '../../request/outcome.ts';
import { replyFields, streamFields } from '../../request/relay/extra-fields.ts';
import { replyHeaders } from '../../request/relay/reply-headers.ts';
import { limitsOfUnbilled, type Target } from '../../request/route/target.ts';
import { settleHold } from '../../request/settle/settle-hold.ts';
import type { CacheDebug, CacheReport } from './cache-use.ts';
import type { CachedReply } from './response-cache.ts';

/** Replaces the `extra_fields` of a reply or an event that has them. */
export function withExtraFields(text: string, fields: () => string): string {
  const json = text.includes('"extra_fields"') ? parseJson(text) : undefined;
  return isObject(json) && 'extra_fields' in json ? withMember(text, json, 'extra_fields', fields()) : text;
}

interface Hit {
  exchange: Exchange;
  request: InferenceRequest;
  target: Target;
  report: CacheReport;
}

/** A hit takes a place in the limits on requests, and nothing from those on dollars or tokens. */
export async function replay(
  { exchange, request, target, report }: Hit,
  reply: CachedReply,
  debug: CacheDebug & { hit_type: 'direct' | 'semantic' },
): Promise<Outcome> {
  const { client, protocol } = exchange;
  const attempt: Attempt = {
    target: { ...target, counters: limitsOfUnbilled(target.counters) },
    startedMs: performance.now(),
  };
  exchange.attempts.push(attempt);
  const hold = client.cancelled ?? (await admit(exchange, { ...request, unbilled: true }, attempt));
  if (hold instanceof GatewayError) attempt.error = hold;
  else
    attempt.reading =
      (await settleHold(exchange, attempt, hold, { nanoUsd: 0, tokens: 0, counted: true })) ??
      attempt.reading;
  attempt.endedMs = performance.now();
  if (attempt.error) return notCalled(attempt.error);

  attempt.notes = new TranslationNotes('', exchange.compat);
  for (const field of reply.dropped) attempt.notes.drop(field);
  for (const field of reply.changed) attempt.notes.change(field);
  report.debug = debug;
  report.hit = { hit_type: debug.hit_type, saved: toUsd(reply.costNanoUsd) };
  if (reply.frames) {
    const fields = streamFields(exchange, attempt);
    const frames = reply.frames.map(({ name, data }) => ({ name, data: withExtraFields(data, fields) }));
    return {
      called: false,
      latencyMs: 0,
      finish: () => client.endStream(clientEvents(protocol).join(frames, true)),
    };
  }
  const body = () => withExtraFields(reply.body ?? '', () => replyFields(exchange, attempt));
  return {
    called: false,
    latencyMs: 0,
    body,
    finish: (content = body()) => client.send(200, replyHeaders(exchange, attempt), content),
  };
}
