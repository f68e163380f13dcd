import type { JsonNode } from '../base/json-node.ts';
import type { OptionSet, Options } from './neutral/conversation.ts';
import type { BridgeTarget } from './protocol.ts';

/** The sampling parameters of a request, under a Provider's `defaults` and a model's refusals. */

/** From their names in Chat Completions, which the catalog and `defaults` use. */
export const OPTION_OF_PARAM = {
  temperature: 'temperature',
  top_p: 'topP',
  top_k: 'topK',
  stop: 'stop',
  seed: 'seed',
  presence_penalty: 'presencePenalty',
  frequency_penalty: 'frequencyPenalty',
} as const satisfies Record<string, keyof Options>;

export type Param = keyof typeof OPTION_OF_PARAM;

const PARAMS = Object.keys(OPTION_OF_PARAM) as Param[];

/** Where a protocol has each parameter. Undefined for one that it lacks. */
export type ParamFinder = (param: Param) => JsonNode | undefined;

export const needsFitting = ({ retargeted, model, compat }: BridgeTarget): boolean =>
  retargeted || model.defaults !== undefined || compat.dropParams;

export function addDefaults(options: OptionSet, { model: { defaults } }: BridgeTarget): void {
  if (!defaults) return;
  const add = <K extends keyof Options>(name: K, value: Options[K] | undefined, path: string) =>
    options.peek(name) === undefined && options.set(name, value, { path });
  for (const param of PARAMS) add(OPTION_OF_PARAM[param], defaults[param], param);
  const effort = defaults.reasoning_effort;
  const reasoning = options.peek('reasoning');
  // A request may turn thinking on without saying how much.
  if (reasoning && reasoning.budget === undefined) reasoning.effort ??= effort;
  add('reasoning', effort && { effort }, 'reasoning_effort');
}

/** For a relayed body. Gives whether `param` is sent. */
export function fitParams(
  find: ParamFinder,
  target: BridgeTarget,
  refused: readonly string[],
): (param: Param) => boolean {
  const { model, notes, retargeted, compat } = target;
  const sent = new Set<Param>();
  for (const param of PARAMS) {
    const [node, byDefault] = [find(param), model.defaults?.[param]];
    if (node?.present && refused.includes(param) && (retargeted || compat.dropParams)) {
      if (param === 'stop') notes.dropIfAllowed(node.path);
      else notes.drop(node.path);
      node.remove();
    } else if (node?.present) sent.add(param);
    else if (byDefault === undefined) continue;
    else if (!node || refused.includes(param)) notes.drop(param);
    else {
      node.set(byDefault);
      sent.add(param);
    }
  }
  return (param) => sent.has(param);
}

export function dropField(field: JsonNode, { notes }: BridgeTarget): void {
  if (field.present) notes.drop(field.path);
  field.remove();
}

/** Undefined removes it. A value that the client gave is reported if it does not stay. */
export function replaceField(field: JsonNode, value: unknown, target: BridgeTarget): void {
  if (value === undefined) dropField(field, target);
  else if (JSON.stringify(value) !== JSON.stringify(field.value)) {
    if (field.present) target.notes.change(field.path);
    field.set(value);
  }
}
