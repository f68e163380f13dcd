import type { IncomingHttpHeaders } from 'node:http';
import { formatAmount } from '../../crds/allowances.ts';
import { qualifiedName } from '../../crds/resource.ts';
import { didYouMean } from '../../crds/suggest.ts';
import { GatewayError } from '../base/errors.ts';
import type { Config, Rule, VirtualKey } from '../config/config.ts';
import type { Settings } from '../config/settings.ts';
import { decide } from '../ledger/decide.ts';
import type { CounterState, Ledger } from '../ledger/ledger.ts';
import { amountOf, checkOf } from '../ledger/store.ts';
import { chatEndpoint } from '../protocols/openai-chat/endpoint.ts';
import type { InferenceRequest } from '../protocols/protocol.ts';
import { demandOf } from './admit/demand.ts';
import { describeCounter, refusalError } from './admit/refusal.ts';
import { forwardedHeaders } from './call/forwarded-headers.ts';
import { checkKey, requireHeaders } from './identify/identify.ts';
import { headerUser } from './identify/user.ts';
import { route } from './route/route.ts';
import type { Target, TargetRef } from './route/target.ts';

export interface ExplainInput {
  config: Config;
  settings: Settings;
  ledger: Pick<Ledger, 'read'>;
  /** `namespace/name`. */
  keyId: string;
  model: string;
  headers: IncomingHttpHeaders;
}

/** Walks a short chat request through the gateway's own checks and routing. It takes and calls nothing. */
export async function explain(input: ExplainInput): Promise<{ lines: string[]; served: boolean }> {
  const lines: string[] = [];
  try {
    const served = await walk(input, lines);
    return { lines: [...lines, `Result: served by ${served}`], served: true };
  } catch (error) {
    if (!(error instanceof GatewayError)) throw error;
    return { lines: [...lines, `Result: ${describeRefusal(error)}`], served: false };
  }
}

async function walk(input: ExplainInput, lines: string[]): Promise<string> {
  const { config, settings, ledger, headers, model } = input;
  const key = findKey(input);
  const user = headerUser(headers, settings.requests.userHeaders);
  const owners = Object.entries({ team: key.entry.team, customer: key.entry.customer, user }).filter(
    ([, name]) => name,
  );
  lines.push([`VirtualKey: ${key.id}`, ...owners.map((owner) => owner.join(' '))].join(', '));
  requireHeaders(headers, settings.requests.requiredHeaders);
  checkKey(key, headers, Date.now());
  forwardedHeaders(headers, settings.requests.forwardHeaders);
  const context = { headers, query: new URLSearchParams() };
  const request = chatEndpoint().parse(
    Buffer.from(JSON.stringify({ model, messages: [{ role: 'user', content: 'Hello' }] })),
    context,
  );

  lines.push(key.rules.length > 0 ? 'Rules:' : 'Rules: none apply to this key');
  const trace = (rule: Rule, wanted: TargetRef, result: boolean | string) => {
    const verdict = result === true ? 'matched' : `no match${result === false ? '' : ` (${result})`}`;
    lines.push(`  ${qualifiedName(rule)} on ${nameOf(wanted)}: ${verdict}`);
  };
  // Without chance, the heaviest option comes first.
  const routed = await route({ config, key, user, request, ...context, ledger, trace, random: () => 0.5 });

  lines.push('Targets, in order:');
  let served: string | undefined;
  for (let next = routed.next(), place = 1; next; next = routed.next(), place++) {
    const { destination, target } = next;
    lines.push(`  ${place}. ${nameOf(destination)}${destination === routed.primary ? '' : ' (fallback)'}`);
    const refusal =
      target instanceof GatewayError ? target : await describeTarget(input, request, target, lines);
    if (refusal) {
      lines.push(`     ${describeRefusal(refusal)}`);
      routed.failed(refusal, false);
    } else served ??= nameOf(destination);
  }
  if (served === undefined) throw routed.failure;
  return served;
}

function findKey({ config, keyId }: ExplainInput): VirtualKey {
  const key = config.virtualKey(keyId);
  if (!key) {
    const known = config.snapshot.config.virtualKeys.map(qualifiedName);
    throw new GatewayError(
      401,
      'access_not_found',
      `There is no VirtualKey "${keyId}".${didYouMean(keyId, known)}`,
    );
  }
  if (config.snapshot.secrets.tokens.some(({ virtualKey }) => virtualKey === keyId)) return key;
  throw new GatewayError(401, 'access_not_found', `VirtualKey "${keyId}" has no token. Check its secretRef.`);
}

async function describeTarget(
  { ledger, settings }: ExplainInput,
  request: InferenceRequest,
  target: Target,
  lines: string[],
) {
  const { model, keys, counters } = target;
  if (model.upstream !== model.name) lines.push(`     Sent as ${model.upstream}`);
  lines.push(`     Keys: ${keys.map(({ name, weight }) => `${name} (weight ${weight})`).join(', ')}`);
  const reading = await ledger.read(counters);
  if (!reading) throw new Error('The ledger is unreachable, so what has been spent is unknown.');

  const limitStates = counters.map((counter, index) => {
    const { used, held } = reading.states[index] as CounterState;
    const { unit, max } = counter.limit;
    const usage = formatAmount(unit, unit === 'concurrent' ? held : used);
    lines.push(`     ${describeCounter(counter)}: ${counter.budget.enforcement}, ${usage} used`);
    return { unit, max, used, held, check: checkOf(counter) };
  });
  const sent = request.asSent?.({ ...target, compat: settings.compat }) ?? request;
  const demand = demandOf(
    request,
    sent,
    target,
    model.pricing.at({ nowMs: reading.nowMs, key: keys[0]?.entry }),
    settings,
  );
  if (demand instanceof GatewayError) return demand;
  const decision = decide(limitStates, demand);
  const refusing = limitStates[decision.refusedBy];
  if (!refusing) return undefined;
  const needed = amountOf(refusing.unit, demand, decision);
  return refusalError(counters, {
    outcome: 'refused',
    index: decision.refusedBy,
    temporary: decision.temporary,
    needed,
    reading,
  });
}

const nameOf = ({ provider, model }: TargetRef) => (provider ? `${provider}/${model}` : model);

const describeRefusal = ({ status, type, message }: GatewayError) =>
  `refused with ${status} ${type}: ${message}`;
