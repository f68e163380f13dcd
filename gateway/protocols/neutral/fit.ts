import { addDefaults, OPTION_OF_PARAM } from '../fit-params.ts';
import type { BridgeTarget } from '../protocol.ts';
import { withoutAttribution } from './attribution.ts';
import { placeCacheMarks } from './cache-marks.ts';
import { type Conversation, type Options, textPart } from './conversation.ts';

/** Fits a translated conversation to what its model takes, whichever protocol it is then written in. */

export const CONTINUE = 'Continue your last message from exactly where it stops. Do not repeat any of it.';

export const isForced = (choice: Options['toolChoice'] | undefined): boolean =>
  choice === 'required' || typeof choice === 'object';

export const callInstruction = (name: string | undefined): string =>
  name === undefined ? 'Answer by calling one of the tools.' : `Answer by calling the tool ${name}.`;

export function fitConversation(conversation: Conversation, target: BridgeTarget): void {
  const { options, turns, tools } = conversation;
  const { outputCap, notes, distrustSignatures } = target;
  const path = options.fieldOf('maxTokens');
  if (options.peek('maxTokens') === 0) notes.refuse(path, 'a cap of 0');
  options.set('maxTokens', outputCap, { path });
  addDefaults(options, target);

  if (tools.length === 0) {
    const choice = options.peek('toolChoice');
    if (choice === 'auto' || choice === 'none') options.discard('toolChoice');
    options.discard('parallelToolCalls');
  }
  if (options.peek('parallelToolCalls') === true) options.discard('parallelToolCalls');
  for (const part of target.provider.vendor.family === 'anthropic' ? [] : conversation.system)
    part.text = withoutAttribution(part.text);
  conversation.system = conversation.system.filter(({ text }) => text !== '');
  placeCacheMarks(conversation, target);
  if (!distrustSignatures) return;
  for (const { parts } of turns)
    for (const part of parts) if ('signature' in part) part.signature = undefined;
}

/** Takes a sampling parameter, unless the model refuses it. */
export const takerOf =
  ({ options }: Conversation, refused: readonly string[] = []) =>
  <P extends keyof typeof OPTION_OF_PARAM>(param: P) =>
    refused.includes(param) ? undefined : options.take(OPTION_OF_PARAM[param]);

/** Says in words what the model cannot be made to do. They go last, which leaves the cached prefix as it is. */
export function askInWords(
  { options, turns }: Conversation,
  { model: { rules }, notes }: BridgeTarget,
  takesPrefill = rules.prefill !== false,
): void {
  const say = (text: string) => {
    const last = turns.at(-1);
    if (last?.role === 'user') last.parts.push(textPart(text));
    else turns.push({ role: 'user', parts: [textPart(text)] });
  };
  if (!takesPrefill && turns.at(-1)?.role === 'assistant') {
    say(CONTINUE);
    notes.change('prefill');
  }
  const choice = options.peek('toolChoice');
  if (rules.forcedTools !== 'never' || !isForced(choice)) return;
  const path = options.fieldOf('toolChoice');
  say(callInstruction(typeof choice === 'object' ? choice.name : undefined));
  options.set('toolChoice', 'auto', { path });
  notes.change(path);
}
