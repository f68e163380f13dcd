import type { Effort } from '../../../crds/catalog/rules.ts';

/** A chat request in no vendor's format. JSON that belongs to the user is kept as text. */

export interface CacheMark {
  ttl?: string;
  /** The client wrote it as OpenAI's `prompt_cache_breakpoint`, which is this JSON. */
  breakpoint?: string;
}

export interface TextPart {
  type: 'text';
  text: string;
  /** From a system message in the middle of the conversation. It stands in a user's turn. */
  isSystem?: boolean;
  cache?: CacheMark;
}

export type MediaKind = 'image' | 'document' | 'audio' | 'video';

export interface MediaPart {
  type: 'media';
  kind: MediaKind;
  mime: string | undefined;
  source: { base64: string; url?: undefined } | { url: string; base64?: undefined };
  name?: string;
  /** Where the client had it, to name it in a refusal. */
  field: string;
  cache?: CacheMark;
}

/** A provider's proof that reasoning is its own. It is good only at that issuer. */
export interface Signature {
  issuer: string;
  data: string;
  /** `data` is the reasoning itself, encrypted. */
  redacted?: boolean;
  id?: string;
}

export interface ReasoningPart {
  type: 'reasoning';
  text: string;
  signature?: Signature;
}

export interface ToolCallPart {
  type: 'tool-call';
  id: string;
  name: string;
  /** JSON, though a model's own may be broken. */
  args: string;
  signature?: Signature;
  /** The signed reasoning before it, from a client that keeps only what rides on a call. */
  reasoning?: ReasoningPart[];
  cache?: CacheMark;
}

export interface ToolResultPart {
  type: 'tool-result';
  callId: string;
  /** Of the tool. Gemini's results may have this and no id. */
  name?: string;
  content: (TextPart | MediaPart)[];
  isError?: boolean;
  cache?: CacheMark;
}

export type Part = TextPart | MediaPart | ReasoningPart | ToolCallPart | ToolResultPart;

export interface Turn {
  role: 'user' | 'assistant';
  parts: Part[];
}

export interface Tool {
  name: string;
  description?: string;
  schema?: string;
  strict?: boolean;
  cache?: CacheMark;
}

export interface Options {
  maxTokens: number;
  temperature: number;
  topP: number;
  topK: number;
  stop: string[];
  seed: number;
  presencePenalty: number;
  frequencyPenalty: number;
  user: string;
  toolChoice: 'auto' | 'none' | 'required' | { name: string };
  parallelToolCalls: boolean;
  /** Without a schema, any JSON object. */
  format: { schema?: string; name?: string; description?: string; strict?: boolean };
  /** An effort of `none` turns it off. With neither field, the model decides how much. */
  reasoning: { effort?: Effort; budget?: number };
  /** Asks the provider to cache the whole prompt. */
  cache: CacheMark;
  /** OpenAI's `prompt_cache_key`, `prompt_cache_retention` and, as JSON, `prompt_cache_options`. */
  cacheKey: string;
  cacheRetention: string;
  cacheOptions: string;
}

/** The options that were set. A writer takes those that it can send, and the rest are reported as dropped. */
export class OptionSet {
  readonly #entries = new Map<keyof Options, { value: unknown; field: string }>();
  readonly #taken = new Set<keyof Options>();

  /** `from` is where the client had it. */
  set<K extends keyof Options>(name: K, value: Options[K] | undefined, from: { path: string }): void {
    if (value !== undefined) this.#entries.set(name, { value, field: from.path });
  }

  peek<K extends keyof Options>(name: K): Options[K] | undefined {
    return this.#entries.get(name)?.value as Options[K] | undefined;
  }

  take<K extends keyof Options>(name: K): Options[K] | undefined {
    this.#taken.add(name);
    return this.peek(name);
  }

  /** For an option that asks for what would happen anyway. */
  discard(name: keyof Options): void {
    this.#entries.delete(name);
  }

  fieldOf(name: keyof Options): string {
    return this.#entries.get(name)?.field ?? name;
  }

  get untaken(): (keyof Options)[] {
    return [...this.#entries.keys()].filter((name) => !this.#taken.has(name));
  }
}

export class Conversation {
  system: TextPart[] = [];
  turns: Turn[] = [];
  tools: Tool[] = [];
  /** Claude's beta flags, from the client's header. */
  betas: string[] = [];
  readonly options = new OptionSet();

  /** One that comes later stays where it is: at the front it would change the prefix that is cached. */
  addSystem(parts: TextPart[]): void {
    if (this.turns.length === 0) for (const part of parts) this.system.push(part);
    else this.turns.push({ role: 'user', parts: parts.map((part) => ({ ...part, isSystem: true })) });
  }
}

export const textPart = (text: string, cache?: CacheMark): TextPart => ({ type: 'text', text, cache });

export const partsOfType = <T extends Part['type']>(parts: readonly Part[], type: T) =>
  parts.filter((part): part is Extract<Part, { type: T }> => part.type === type);

export const joinText = (parts: readonly Part[], separator = '\n\n'): string =>
  partsOfType(parts, 'text')
    .map(({ text }) => text)
    .join(separator);

export const isSystemText = (part: Part): boolean => part.type === 'text' && part.isSystem === true;

/** Cuts a user's turn wherever it changes between the user's parts and a system message's. */
export function runsOf(parts: readonly Part[]): { isSystem: boolean; parts: Part[] }[] {
  const runs: { isSystem: boolean; parts: Part[] }[] = [];
  for (const part of parts) {
    const last = runs.at(-1);
    if (last?.isSystem === isSystemText(part)) last.parts.push(part);
    else runs.push({ isSystem: isSystemText(part), parts: [part] });
  }
  return runs;
}

export const SUMMARY_OPENING = 'This summary stands for the earlier part of the conversation:\n\n';
