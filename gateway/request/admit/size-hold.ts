import type { GatewayError } from '../../base/errors.ts';
import type { Demand } from '../../ledger/ledger.ts';
import { withCalls } from '../../protocols/hosted-tools.ts';
import type { Attempt } from '../attempt.ts';
import type { demandOf } from './demand.ts';
import type { InputBound } from './input-bound.ts';
import type { Tightener } from './tighten.ts';

/** Against the room that is left, the input's hold is large enough for each step when it takes one part in this many. */
const PARTS = { history: 32, count: 8, tools: 4 };
const FEWER_CALLS = [3, 1, 0];

export type SizedDemand = Exclude<ReturnType<typeof demandOf>, GatewayError> & { input: InputBound };

export const isLarge = ({ inputNanoUsd }: Demand, room: number, parts = PARTS.history): boolean =>
  inputNanoUsd * parts > room;

/** Takes the steps that lower a hold, from the cheapest, until it is small against `room`. */
export async function tightened(
  tightener: Tightener,
  attempt: Attempt,
  loose: InputBound,
  room: number,
  demandFor: (input: InputBound) => SizedDemand,
): Promise<SizedDemand> {
  let demand = demandFor(await tightener.byHistory(loose));
  const hosted = attempt.sent?.hostedTools;
  const { leastCalls = Number.POSITIVE_INFINITY, calls = 0 } = hosted?.loop ?? {};
  const isBounded = demand.input.tokens < loose.tokens;
  // After an earlier turn's count, another would save little, and cost each turn a round trip.
  if (isLarge(demand, room, isBounded ? 2 : PARTS.count))
    demand = demandFor(await tightener.byCount(demand.input));
  for (const fewer of FEWER_CALLS.filter((each) => each >= leastCalls && each < calls)) {
    if (!hosted || !isLarge(demand, room, PARTS.tools)) break;
    attempt.toolCallCap = fewer;
    attempt.sent = {
      ...attempt.sent,
      outputCap: attempt.sent?.outputCap,
      hostedTools: withCalls(hosted, fewer),
    };
    demand = demandFor(demand.input);
  }
  return demand;
}
