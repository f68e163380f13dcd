import { hash } from 'node:crypto';
import { openCallId } from './signatures.ts';

/** The ids of tool calls that a provider accepts. Any other is replaced, the same way in every turn. */
export interface CallIdRule {
  pattern: RegExp;
  /** Some models count their calls anew in each turn, and want those ids back. */
  mayRepeat?: boolean;
}

export const CLAUDE_IDS: CallIdRule = { pattern: /^[\w-]{1,64}$/ };
export const SHORT_IDS: CallIdRule = { pattern: /^[!-~]{1,40}$/ };
export const ANY_IDS: CallIdRule = { pattern: /^[!-~]{1,128}$/ };

/** Follows one conversation from its start. */
export class CallIds {
  readonly #rule: CallIdRule;
  readonly #used = new Set<string>();
  readonly #latest = new Map<string, string>();
  #calls = 0;

  constructor(rule: CallIdRule) {
    this.#rule = rule;
  }

  /** `place` tells apart the calls of one turn, which must differ even where ids may repeat. */
  ofCall(given: string, place: ReadonlySet<string> = this.#used): string {
    const { pattern, mayRepeat } = this.#rule;
    const own = openCallId(given).id;
    const fits = pattern.test(own) && !(mayRepeat ? place : this.#used).has(own);
    const id = fits ? own : hash('sha256', `${own} ${this.#calls}`).slice(0, 9);
    this.#calls++;
    this.#used.add(id);
    this.#latest.set(given, id);
    return id;
  }

  ofResult(given: string): string {
    return this.#latest.get(given) ?? openCallId(given).id;
  }

  /** For a relayed request. `node` is looked up only if the id changes. */
  mend(kind: 'call' | 'result', given: unknown, node: () => { set(id: string): void }): void {
    if (typeof given !== 'string') return;
    const id = kind === 'call' ? this.ofCall(given, NONE) : this.ofResult(given);
    if (id !== given) node().set(id);
  }
}

const NONE: ReadonlySet<string> = new Set();

/** For a provider that gives its calls no id. */
export const madeCallId = (seed: string): string => `call_${hash('sha256', seed).slice(0, 24)}`;

export const isMadeCallId = (id: string): boolean => /^(call_[0-9a-f]{24}|[0-9a-f]{9})$/.test(id);
