import type { JsonNode } from '../../base/json-node.ts';
import { asCount, asObject, asText } from '../../base/json-text.ts';
import { addUserText, fitSamplers, fitThinking } from '../anthropic/fit.ts';
import { dropField, fitParams, needsFitting, type ParamFinder, replaceField } from '../fit-params.ts';
import { OptionSet } from '../neutral/conversation.ts';
import { CONTINUE, callInstruction } from '../neutral/fit.ts';
import type { BridgeTarget } from '../protocol.ts';
import { planEffort } from './effort.ts';
import { readConverseReasoning } from './read-request.ts';

const CONFIG_FIELDS: Record<string, string> = {
  temperature: 'temperature',
  top_p: 'topP',
  stop: 'stopSequences',
};
const CLAUDES_FIELDS = ['thinking', 'output_config', 'anthropic_beta', 'top_k'];
const EFFORT_FIELDS = ['reasoning_effort', 'reasoningConfig', 'reasoning'];

/** Fits a relayed Converse request to its model. The last edit to `messages`, which it may rewrite whole. */
export function fitConverse(root: JsonNode, target: BridgeTarget, unsigned: boolean): void {
  const [config, extra] = [root.get('inferenceConfig'), root.get('additionalModelRequestFields')];
  if (target.outputCap) config.get('maxTokens').set(target.outputCap);
  else if (!needsFitting(target)) return;
  const { retargeted, model, notes } = target;
  const { rules } = model;
  const isClaude = rules.dialect === 'claude';
  const find: ParamFinder = (param) =>
    CONFIG_FIELDS[param]
      ? config.get(CONFIG_FIELDS[param])
      : param === 'top_k' && isClaude
        ? extra.get(param)
        : undefined;
  const choice = root.get('toolConfig').get('toolChoice');
  const { any, tool } = asObject(choice.value);
  const forced = Boolean(any ?? tool);
  const inWords = forced && retargeted && rules.forcedTools === 'never';

  if (isClaude) {
    const maxTokens =
      target.outputCap ?? (asCount(config.get('maxTokens').value) || (model.maxOutputTokens ?? 0));
    fitSamplers(
      find,
      fitThinking(extra, { maxTokens, forced: forced && !inWords, unsigned }, target),
      target,
    );
    if (retargeted) for (const name of EFFORT_FIELDS) dropField(extra.get(name), target);
  } else {
    fitEffort(root, target);
    fitParams(find, target, rules.refuses ?? []);
  }
  if (!retargeted) return;

  const format = root.get('outputConfig').get('textFormat');
  if (rules.structuredOutput === false && format.present) {
    notes.dropIfAllowed(format.path);
    format.remove();
  }
  const tools = root.get('toolConfig').get('tools').items();
  if (rules.strictTools === false)
    for (const each of tools) dropField(each.get('toolSpec').get('strict'), target);
  const messages = root.get('messages');
  const blocks = [
    ...root.get('system').items(),
    ...messages.items().flatMap((message) => message.get('content').items()),
  ];
  for (const entry of [
    ...(rules.cachePoints === 'all' ? [] : tools),
    ...(rules.cachePoints === 'none' ? blocks : []),
  ])
    if (entry.get('cachePoint').present) dropField(entry, target);
  if (rules.prefill === false && messages.items().at(-1)?.get('role').value === 'assistant') {
    addUserText(messages, { text: CONTINUE });
    notes.change('prefill');
  }
  if (!inWords) return;
  addUserText(messages, { text: callInstruction(tool ? asText(asObject(tool).name) : undefined) });
  replaceField(choice, { auto: {} }, target);
}

function fitEffort(root: JsonNode, target: BridgeTarget): void {
  const { rules, defaults } = target.model;
  const extra = root.get('additionalModelRequestFields');
  const options = new OptionSet();
  readConverseReasoning(root, options);
  const stated = options.peek('reasoning');
  if (target.retargeted) for (const name of CLAUDES_FIELDS) dropField(extra.get(name), target);
  if (stated ? !target.retargeted : !defaults?.reasoning_effort) return;
  const fields = asObject(planEffort(stated ?? { effort: defaults?.reasoning_effort }, rules).fields);
  for (const name of EFFORT_FIELDS) replaceField(extra.get(name), fields[name], target);
}
