import type { IncomingHttpHeaders } from 'node:http';
import { badRequest } from '../base/errors.ts';
import { header } from '../base/headers.ts';
import { parseJson } from '../base/json-text.ts';

export interface Compat {
  convertTextToChat: boolean;
  convertChatToResponses: boolean;
  dropParams: boolean;
}

const SWITCH_NAMES: Record<keyof Compat, string> = {
  convertTextToChat: 'convert_text_to_chat',
  convertChatToResponses: 'convert_chat_to_responses',
  dropParams: 'should_drop_params',
};

/** The header turns switches on for one request, beside those of the settings. */
export function compatOf(headers: IncomingHttpHeaders, settings: Compat): Compat {
  const text = header(headers, 'x-bf-compat');
  if (text === undefined || text === 'false') return settings;
  const asked = text === 'true' ? ['*'] : parseJson(text);
  // Bifrost's fourth switch is for conversions that Weir always makes.
  const known = ['*', 'should_convert_params', ...Object.values(SWITCH_NAMES)];
  if (!Array.isArray(asked) || !asked.every((name) => known.includes(name))) {
    throw badRequest(
      `x-bf-compat: Write true, or a JSON list of ${Object.values(SWITCH_NAMES).join(', ')}.`,
      'x-bf-compat',
    );
  }
  const on = (name: keyof Compat) =>
    settings[name] || asked.includes('*') || asked.includes(SWITCH_NAMES[name]);
  return {
    convertTextToChat: on('convertTextToChat'),
    convertChatToResponses: on('convertChatToResponses'),
    dropParams: on('dropParams'),
  };
}

export const switchAdvice = (name: keyof Compat): string =>
  `turn on compat.${name} in the settings, or send the header x-bf-compat: ["${SWITCH_NAMES[name]}"]`;

/** Each protocol keeps it in a field of its own, so it is reported under this one name. */
export const EARLIER_REASONING = 'earlier_reasoning';

const MAX_NOTES = 50;

/** What became of a request on its way to one provider. Nothing is lost without an entry here. */
export class TranslationNotes {
  readonly dropped = new Set<string>();
  readonly changed = new Set<string>();
  /** The API that was called, where a compat switch or a chat-only provider changed it. */
  convertedTo: 'chat_completion' | 'responses' | undefined;
  readonly #target: string;
  readonly #mayDrop: boolean;

  constructor(target: string, compat: Compat) {
    this.#target = target;
    this.#mayDrop = compat.dropParams;
  }

  /** For a hint, without which the answer is still the one that was asked for. */
  drop(field: string): undefined {
    if (this.dropped.size < MAX_NOTES) this.dropped.add(general(field));
  }

  /** For a parameter that changes what the answer is. It is dropped only if the caller allows that. */
  dropIfAllowed(field: string, kind?: string): undefined {
    if (this.#mayDrop) return this.drop(field);
    throw badRequest(
      `${field}: ${this.#target} cannot take this${kind ? ` ${kind.slice(0, 50)}` : ''}. Remove it, or ${switchAdvice('dropParams')}.`,
      field,
    );
  }

  /** For content, which is never dropped. */
  refuse(field: string, what: string): never {
    throw badRequest(`${field}: ${this.#target} cannot take ${what}.`, field);
  }

  change(field: string): void {
    if (this.changed.size < MAX_NOTES) this.changed.add(general(field));
  }
}

/** Without positions, and fit for a header. */
const general = (field: string) =>
  field
    .slice(0, 100)
    .replace(/\[\d+\]/g, '[]')
    .replace(/[^\w.[\]$-]/g, '_');
