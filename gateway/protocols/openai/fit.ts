import { EFFORTS } from '../../../crds/catalog/rules.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asObject, isObject } from '../../base/json-text.ts';
import { dropField, fitParams, needsFitting, type Param, replaceField } from '../fit-params.ts';
import type { BridgeTarget } from '../protocol.ts';
import { effortFor, refusedParams, switchedThinking } from './models.ts';

/** Fits a relayed request in one of OpenAI's protocols to its model. */

/** Without these the answer would not be the one that was asked for. */
const ESSENTIAL = ['logprobs', 'top_logprobs', 'logit_bias'];

function fitEffort(given: unknown, target: BridgeTarget) {
  const { model, retargeted, compat } = target;
  const asked = EFFORTS.find((effort) => effort === (given ?? model.defaults?.reasoning_effort));
  const { efforts } = model.rules;
  const mayChange = !given || retargeted || (compat.dropParams && efforts?.length === 0);
  // Nothing says that a server of unknown efforts lacks this one.
  const effort = asked && efforts && mayChange ? effortFor({ effort: asked }, target) : asked;
  if (asked && !effort && !given) target.notes.drop('reasoning_effort');
  return { effort, differs: asked !== undefined && effort !== given };
}

function fitRest(
  root: JsonNode,
  target: BridgeTarget,
  refused: readonly string[],
  params?: readonly Param[],
): void {
  fitParams((param) => ((params?.includes(param) ?? true) ? root.get(param) : undefined), target, refused);
  if (!target.retargeted && !target.compat.dropParams) return;
  if (refused.includes('user')) dropField(root.get('user'), target);
  for (const name of ESSENTIAL.filter((each) => refused.includes(each))) {
    if (root.get(name).value) target.notes.dropIfAllowed(name);
    root.get(name).remove();
  }
}

export function fitChat(root: JsonNode, target: BridgeTarget): void {
  if (!needsFitting(target)) return;
  const [field, reasoning, choice] = [
    root.get('reasoning_effort'),
    root.get('reasoning'),
    root.get('tool_choice').value,
  ];
  // OpenRouter fits its own `reasoning` object to each model.
  const isOpenRouters = target.provider.vendor.reasoningField === 'reasoning_details' && reasoning.present;
  const fitted = isOpenRouters
    ? undefined
    : fitEffort(field.value ?? asObject(reasoning.value).effort, target);
  const forced = target.retargeted && (choice === 'required' || isObject(choice));
  const { effort, thinking } = switchedThinking(fitted?.effort, forced, target);
  if (thinking) {
    root.get('thinking').set(thinking);
    field.remove();
  } else if (fitted?.differs) {
    if (!field.present && reasoning.present) target.notes[effort ? 'change' : 'drop']('reasoning.effort');
    replaceField(field, effort, target);
  }
  fitRest(root, target, refusedParams(target, fitted?.effort));
}

export function fitCompletions(root: JsonNode, target: BridgeTarget): void {
  if (needsFitting(target)) fitRest(root, target, refusedParams(target, undefined));
}

export function fitResponses(root: JsonNode, target: BridgeTarget): void {
  if (!needsFitting(target)) return;
  const reasoning = root.get('reasoning');
  const { effort, differs } = fitEffort(asObject(reasoning.value).effort, target);
  const isPlain = target.model.rules.efforts?.length === 0 && (target.retargeted || target.compat.dropParams);
  if (isPlain) dropField(reasoning, target);
  else if (differs) replaceField(reasoning.get('effort'), effort, target);
  // OpenAI has encrypted reasoning only for the models that reason.
  for (const item of isPlain && target.provider.vendor.hostsOpenAi ? root.get('include').items() : [])
    if (item.value === 'reasoning.encrypted_content') item.remove();
  fitRest(root, target, refusedParams(target, effort), ['temperature', 'top_p']);
}
