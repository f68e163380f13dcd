import { EFFORTS } from '../../../crds/catalog/rules.ts';
import type { JsonNode } from '../../base/json-node.ts';
import { asCount, asObject, asText } from '../../base/json-text.ts';
import { dropField, fitParams, needsFitting, type ParamFinder, replaceField } from '../fit-params.ts';
import { CONTINUE, callInstruction } from '../neutral/fit.ts';
import { nearestEffort } from '../neutral/reasoning.ts';
import type { BridgeTarget } from '../protocol.ts';
import { SAMPLERS } from './claude.ts';
import { type Circumstances, planThinking } from './thinking.ts';

/** Fits a relayed request to the Claude that gets it. */

/** `holder` has `thinking` and `output_config`. Gives whether the request then asks for thinking. */
export function fitThinking(holder: JsonNode, circumstances: Circumstances, target: BridgeTarget): boolean {
  const { retargeted, model } = target;
  const { thinking: modes = ['budget'], efforts = [], thinksByDefault } = model.rules;
  const [thinking, effortField] = [holder.get('thinking'), holder.get('output_config').get('effort')];
  const { type, budget_tokens } = asObject(thinking.value);
  const budget = asCount(budget_tokens) || undefined;
  const stated = EFFORTS.find((effort) => effort === effortField.value);
  const byDefault = stated || budget || type === 'disabled' ? undefined : model.defaults?.reasoning_effort;
  const isRefused =
    type === 'disabled'
      ? thinksByDefault && !efforts.includes('none')
      : type !== undefined && !modes.includes(type === 'enabled' ? 'budget' : 'adaptive');
  // Weir's own lowering of the cap must not leave a budget above it.
  const isOverCap =
    target.outputCap !== undefined && budget !== undefined && budget >= circumstances.maxTokens;

  let thinks = type !== undefined && type !== 'disabled';
  let effort = stated && retargeted ? nearestEffort(stated, efforts) : stated;
  if ((retargeted && isRefused) || isOverCap || (byDefault && !(thinks && byDefault === 'none'))) {
    const asked = type === 'disabled' ? { effort: 'none' as const } : { effort: stated ?? byDefault, budget };
    const plan = planThinking(asked, circumstances, model.rules);
    if (plan.thinking?.type !== type || type === 'enabled') replaceField(thinking, plan.thinking, target);
    if (byDefault && plan.outcome === 'dropped') target.notes.drop('reasoning_effort');
    thinks = plan.thinking !== undefined && plan.thinking.type !== 'disabled';
    effort = plan.effort ?? effort;
  }
  if (effort !== stated) replaceField(effortField, effort, target);
  if (!effort && stated && holder.get('output_config').names().length === 1)
    holder.get('output_config').remove();
  return thinks;
}

export function fitSamplers(find: ParamFinder, thinks: boolean, target: BridgeTarget): void {
  const { refuses = [], oneSampler } = target.model.rules;
  const isSent = fitParams(find, target, thinks ? SAMPLERS : refuses);
  const topP = find('top_p');
  if (!topP || !oneSampler || !isSent('temperature') || !isSent('top_p')) return;
  // What the client chose stays in place of a default.
  const [given, temperature] = [
    topP.present && !find('temperature')?.present,
    find('temperature') as JsonNode,
  ];
  if (given) temperature.remove();
  else if (target.retargeted || !topP.present) dropField(topP, target);
}

/** Adds a user's message to a list of messages. Claude joins it to a user's message before it. */
export function addUserText(messages: JsonNode, block: object): void {
  const list = messages.toText().trimEnd();
  messages.setJson(`${list.slice(0, -1)},${JSON.stringify({ role: 'user', content: [block] })}]`);
}

const FIELDS: Record<string, string> = {
  temperature: 'temperature',
  top_p: 'top_p',
  top_k: 'top_k',
  stop: 'stop_sequences',
};

/** The last edit to `messages`, which it may rewrite whole. */
export function fitMessages(root: JsonNode, target: BridgeTarget, unsigned: boolean): void {
  if (target.outputCap) root.get('max_tokens').set(target.outputCap);
  else if (!needsFitting(target)) return;
  const { retargeted, model, notes } = target;
  const choice = root.get('tool_choice');
  const { type, name } = asObject(choice.value);
  const forced = type === 'any' || type === 'tool';
  const inWords = forced && retargeted && model.rules.forcedTools === 'never';
  const maxTokens = target.outputCap ?? asCount(root.get('max_tokens').value);
  const thinks = fitThinking(root, { maxTokens, forced: forced && !inWords, unsigned }, target);
  fitSamplers((param) => (FIELDS[param] ? root.get(FIELDS[param]) : undefined), thinks, target);
  if (!retargeted) return;

  // An edit that clears thinking is refused where there is none.
  if (!thinks && !model.rules.thinksByDefault)
    for (const edit of root.get('context_management').get('edits').items())
      if (asText(asObject(edit.value).type).startsWith('clear_thinking')) dropField(edit, target);
  const format = root.get('output_config').get('format');
  if (model.rules.structuredOutput === false && format.present) {
    notes.dropIfAllowed(format.path);
    format.remove();
  }
  if (model.rules.strictTools === false)
    for (const tool of root.get('tools').items()) dropField(tool.get('strict'), target);

  const messages = root.get('messages');
  const roles = messages.items().map((message) => message.get('role'));
  if (!model.rules.midSystem)
    for (const message of messages.items())
      if (message.get('role').value === 'system') asUsers(message, target);
  if (model.rules.prefill === false && roles.at(-1)?.value === 'assistant') {
    addUserText(messages, { type: 'text', text: CONTINUE });
    notes.change('prefill');
  }
  if (!inWords) return;
  addUserText(messages, { type: 'text', text: callInstruction(type === 'tool' ? asText(name) : undefined) });
  choice.get('name').remove();
  choice.get('type').set('auto');
  notes.change(choice.path);
}

/** For a Claude that takes a system message only at the front, where it would change the cached prefix. */
function asUsers(message: JsonNode, target: BridgeTarget): void {
  const content = message.get('content');
  replaceField(message.get('role'), 'user', target);
  for (const name of ['output_config', 'clear_at']) dropField(message.get(name), target);
  const blocks = Array.isArray(content.value) ? content.items() : [];
  const changes = blocks.filter((block) => block.get('type').value !== 'text');
  for (const change of changes) dropField(change, target);
  if (typeof content.value !== 'string' && changes.length === blocks.length) message.remove();
}
