import { writeBody } from '../../base/json-pieces.ts';
import { Raw, unlessEmpty } from '../../base/json-text.ts';
import { betasFor } from '../anthropic/betas.ts';
import { nativeSchema, planForClaude } from '../anthropic/claude.ts';
import { answerThroughTool } from '../neutral/answer-tool.ts';
import { FILLER, keepParts, replayedArgs } from '../neutral/arrange.ts';
import type { CallIdRule } from '../neutral/call-ids.ts';
import { CLAUDE_IDS } from '../neutral/call-ids.ts';
import {
  type CacheMark,
  type Conversation,
  type MediaPart,
  type Part,
  partsOfType,
  textPart,
} from '../neutral/conversation.ts';
import { enforceableSchema } from '../neutral/enforced-schema.ts';
import { askInWords, takerOf } from '../neutral/fit.ts';
import { describeMedia, formatOfMime, plainText } from '../neutral/media.ts';
import { toolSchema } from '../neutral/schemas.ts';
import { CLAUDE } from '../neutral/signatures.ts';
import type { BridgeTarget } from '../protocol.ts';
import { planEffort } from './effort.ts';
import { modelPath } from './model-path.ts';

export const conversePath = (target: BridgeTarget, stream: boolean): string =>
  modelPath(target, stream ? 'converse-stream' : 'converse');

export const issuerOf = ({ model }: BridgeTarget): string =>
  model.rules.dialect === 'claude' ? CLAUDE : `bedrock ${model.base}`;

export const callIdsOf = (target: BridgeTarget): CallIdRule =>
  issuerOf(target) === CLAUDE ? CLAUDE_IDS : { pattern: /^([\w-]{1,64}|[\w.:-]{1,40})$/ };

export function writeConverseRequest(conversation: Conversation, target: BridgeTarget, stream: boolean) {
  if (conversation.options.peek('toolChoice') === 'none') retellCalls(conversation, target);
  const plan =
    issuerOf(target) === CLAUDE ? claudePlan(conversation, target) : otherPlan(conversation, target);
  const { system, turns, options } = conversation;
  const writer = new BlockWriter(target);
  const name = options.peek('format')?.name ?? 'response';
  const body = {
    system: unlessEmpty(writer.blocks(system)),
    messages: turns.map(({ role, parts }) => ({ role, content: writer.blocks(withText(parts)) })),
    toolConfig: writeToolConfig(conversation, writer, target),
    inferenceConfig: unlessEmpty({
      ...plan.inference,
      stopSequences: takerOf(conversation, target.model.rules.refuses)('stop'),
    }),
    outputConfig: plan.schema && {
      textFormat: { type: 'json_schema', structure: { jsonSchema: { name, schema: plan.schema } } },
    },
    additionalModelRequestFields: unlessEmpty(plan.extra),
  };
  return { path: conversePath(target, stream), body: writeBody(body) };
}

/** Converse has no "none", and refuses earlier calls unless tools are declared. So those calls become text. */
function retellCalls({ turns }: Conversation, { notes }: BridgeTarget): void {
  for (const turn of turns) {
    turn.parts = turn.parts.flatMap((part): Part[] => {
      if (part.type !== 'tool-call' && part.type !== 'tool-result') return [part];
      notes.change('tool_calls');
      return part.type === 'tool-call'
        ? [textPart(`Tool call ${part.id}: ${part.name}(${part.args})`, part.cache)]
        : [textPart(`Result of tool call ${part.callId}:`), ...part.content];
    });
  }
}

function claudePlan(conversation: Conversation, target: BridgeTarget) {
  const { maxTokens, temperature, topP, topK, thinking, effort, schema } = planForClaude(
    conversation,
    target,
  );
  const extra = {
    thinking,
    output_config: effort && { effort },
    top_k: topK,
    anthropic_beta: unlessEmpty(betasFor(conversation.betas, target, 'converse')),
  };
  return { inference: { maxTokens, temperature, topP }, extra, schema };
}

function otherPlan(conversation: Conversation, target: BridgeTarget) {
  const { options } = conversation;
  const { rules } = target.model;
  keepParts(
    conversation,
    (part) => part.type !== 'reasoning' || part.signature?.issuer === issuerOf(target),
    target.notes,
  );
  const asWritten = nativeSchema(conversation, target);
  const schema =
    asWritten && enforceableSchema(asWritten, () => target.notes.change(options.fieldOf('format')));
  if (schema) options.take('format');
  else answerThroughTool(conversation);

  askInWords(conversation, target);

  const asked = options.peek('reasoning');
  const { effort, fields: extra = {} } = asked ? planEffort(asked, rules) : {};
  if (effort || asked?.effort === 'none') options.take('reasoning');
  if (effort && effort !== asked?.effort) target.notes.change(options.fieldOf('reasoning'));
  const take = takerOf(conversation, rules.refuses);
  const temperature = take('temperature');
  if (temperature !== undefined && temperature > 1) target.notes.change(options.fieldOf('temperature'));
  return {
    inference: {
      maxTokens: options.take('maxTokens'),
      temperature: temperature && Math.min(temperature, 1),
      topP: take('top_p'),
    },
    extra,
    schema,
  };
}

/** A document has to come with some text. */
function withText(parts: Part[]): Part[] {
  const lacks =
    partsOfType(parts, 'media').some(({ kind }) => kind === 'document') &&
    partsOfType(parts, 'text').length === 0;
  return lacks ? [...parts, textPart(FILLER)] : parts;
}

function writeToolConfig(
  { tools, turns, options }: Conversation,
  writer: BlockWriter,
  { notes, model: { rules } }: BridgeTarget,
) {
  const called = new Set(
    turns.flatMap(({ parts }) => partsOfType(parts, 'tool-call').map(({ name }) => name)),
  );
  const choice = tools.length > 0 ? options.take('toolChoice') : undefined;
  if (called.size === 0 && (choice === 'none' || tools.length === 0)) return undefined;

  const declared =
    tools.length > 0
      ? tools
      : [...called].map(
          (name) => ({ name, description: 'No longer available. Do not call it.' }) as (typeof tools)[0],
        );
  return {
    tools: declared.flatMap(({ name, description, schema, strict, cache }) => [
      {
        toolSpec: {
          name,
          description: description || undefined,
          inputSchema: { json: new Raw(toolSchema(schema)) },
          strict: strict ? rules.strictTools || notes.drop('tools[].strict') : undefined,
        },
      },
      ...writer.cachePoint(cache, rules.cachePoints === 'all'),
    ]),
    toolChoice:
      typeof choice === 'object' ? { tool: choice } : choice === 'required' ? { any: {} } : undefined,
  };
}

class BlockWriter {
  readonly isClaude: boolean;
  readonly #target: BridgeTarget;
  readonly #documentNames = new Set<string>();

  constructor(target: BridgeTarget) {
    this.#target = target;
    this.isClaude = issuerOf(target) === CLAUDE;
  }

  blocks(parts: readonly Part[]): object[] {
    return parts.flatMap((part) => {
      if (part.type === 'reasoning') return [this.#block(part)];
      const inner =
        part.type === 'tool-result' ? part.content.findLast(({ cache }) => cache)?.cache : undefined;
      return [
        this.#block(part),
        ...this.cachePoint(part.cache ?? inner, this.#target.model.rules.cachePoints !== 'none'),
      ];
    });
  }

  /** An entry of its own, after the one that was marked. Models without a cache refuse it. */
  cachePoint(mark: CacheMark | undefined, supported: boolean): object[] {
    if (mark && !supported) this.#target.notes.drop('cache_control');
    return mark && supported
      ? [{ cachePoint: { type: 'default', ttl: mark.ttl === '1h' ? mark.ttl : undefined } }]
      : [];
  }

  #block(part: Part): object {
    switch (part.type) {
      case 'text':
        return { text: part.text };
      case 'media':
        return this.#media(part);
      case 'reasoning': {
        const { data = '', redacted } = part.signature ?? {};
        if (!redacted) return { reasoningContent: { reasoningText: { text: part.text, signature: data } } };
        return {
          reasoningContent: { redactedContent: this.isClaude ? Buffer.from(data).toString('base64') : data },
        };
      }
      case 'tool-call':
        return { toolUse: { toolUseId: part.id, name: part.name, input: new Raw(replayedArgs(part)) } };
      case 'tool-result': {
        const content = (part.content.length > 0 ? part.content : [textPart('(no output)')]).map((inner) =>
          this.#block(inner),
        );
        return {
          toolResult: { toolUseId: part.callId, content, status: part.isError ? 'error' : undefined },
        };
      }
    }
  }

  #media(media: MediaPart): object {
    const { kind, mime, source } = media;
    const format = formatOfMime(mime) ?? (plainText(media) === undefined ? undefined : 'txt');
    const takesKind = !this.isClaude || kind === 'image' || kind === 'document';
    if (!format || !takesKind || (source.url !== undefined && !source.url.startsWith('s3://')))
      this.#target.notes.refuse(media.field, describeMedia(media));
    const from = source.url === undefined ? { bytes: source.base64 } : { s3Location: { uri: source.url } };
    return {
      [kind]: {
        format,
        name: kind === 'document' ? this.#documentName(media.name) : undefined,
        source: from,
      },
    };
  }

  /** Names must be unique, and hold only letters, digits, single spaces, hyphens and brackets. */
  #documentName(given = ''): string {
    const plain =
      given
        .replace(/[^A-Za-z0-9()[\]-]+/g, ' ')
        .slice(0, 150)
        .trim() || 'document';
    const name = this.#documentNames.has(plain) ? `${plain} (${this.#documentNames.size + 1})` : plain;
    this.#documentNames.add(name);
    return name;
  }
}
