import { type Wire, wireFor } from './chat-request.ts';
import type { Bridge, BridgeTarget, InferenceRequest, Reply } from './protocol.ts';
import { wholeReply } from './whole-reply.ts';

export const UNBILLED = { free: true, stream: false, outputCap: 0, choices: 1 };

export const unreadReply = (text: string): Reply =>
  wholeReply(text, { uncountedTokens: 0 }, () => () => text);

interface Counting {
  wire: Wire;
  /** The call to the provider's own counter, if it has one. */
  ask(target: BridgeTarget): Pick<Bridge, 'path' | 'headers' | 'body'> | undefined;
  estimate(tokens: number): object;
}

/** Counts a request's input: by the provider where it speaks the client's protocol, else by estimate. */
export function countRequest(
  facts: Pick<InferenceRequest, 'model' | 'fallbacks' | 'input' | 'hasAudio' | 'state' | 'innerModels'>,
  { wire, ask, estimate }: Counting,
): InferenceRequest {
  return {
    ...facts,
    ...UNBILLED,
    type: 'count_tokens',
    bridge(target) {
      const asked = wireFor(wire, target) === wire ? ask(target) : undefined;
      return {
        ...(asked ?? { path: '', local: true, body: JSON.stringify(estimate(facts.input.estimate)) }),
        readReply: unreadReply,
      };
    },
  };
}
