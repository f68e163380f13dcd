import type { JsonNode } from '../../base/json-node.ts';
import { asObject, asText } from '../../base/json-text.ts';
import { readCacheControl } from '../neutral/cache-marks.ts';
import type { Tool } from '../neutral/conversation.ts';
import type { TranslationNotes } from '../notes.ts';
import { readFunction } from '../openai/read-shared.ts';
import { shortText } from '../request-body.ts';

/** How a function that the provider sees is known to the client. */
export interface ToolOrigin {
  name: string;
  namespace?: string;
  /** A custom tool takes free text, which travels as the one argument `input`. */
  kind: 'function' | 'custom' | 'search';
}

/** The client's own search for more tools, as a function. */
export const TOOL_SEARCH = 'tool_search';

const CUSTOM_SCHEMA = '{"type":"object","properties":{"input":{"type":"string"}},"required":["input"]}';

/** Codex puts its ordinary tools in the namespace "functions", and its prompt names them without it. */
export const flatName = (name: string, namespace: string | undefined): string =>
  namespace && namespace !== 'functions' ? `${namespace}__${name}` : name;

/** Gathers the tools of a request, wherever they are declared. */
export class ToolReader {
  readonly origins = new Map<string, ToolOrigin>();
  readonly #tools = new Map<string, Tool>();
  readonly #notes: TranslationNotes;
  readonly #searchIsOptional: boolean;

  /** `searchIsOptional`: the client offers a web search by default, and works without one. */
  constructor(notes: TranslationNotes, searchIsOptional: boolean) {
    this.#notes = notes;
    this.#searchIsOptional = searchIsOptional;
  }

  /** A tool that is declared again keeps its place. */
  get tools(): Tool[] {
    return [...this.#tools.values()];
  }

  /** Gives the names that the model will see. */
  read(list: JsonNode, namespace?: string): string[] {
    return list.items().flatMap((tool) => {
      const type = tool.get('type').requiredText();
      if (type === 'namespace' && !namespace) {
        tool.ignore('description');
        // It is repeated in the name of each of its tools.
        return this.read(
          tool.get('tools'),
          shortText(tool.get('name')) || tool.get('name').fail('Missing. Write a string.'),
        );
      }
      if (type === 'function') return this.#add(tool, readFunction(tool), type, namespace);
      if (type === 'custom') return this.#add(tool, readCustomTool(tool), type, namespace);
      if (type === TOOL_SEARCH && tool.get('execution').value === 'client')
        return this.#add(
          tool,
          {
            name: TOOL_SEARCH,
            description: tool.get('description').text(),
            schema: tool.get('parameters').rawObject(),
          },
          'search',
        );
      const isOptional = this.#searchIsOptional || tool.get('external_web_access').value === false;
      tool.passOver();
      // Every tool is declared at once, which leaves the provider's own search nothing to find.
      if (type === TOOL_SEARCH || (type.startsWith('web_search') && isOptional))
        this.#notes.drop(`tools[].${type}`);
      else this.#notes.dropIfAllowed(tool.path, type);
      return [];
    });
  }

  #add(from: JsonNode, tool: Tool, kind: ToolOrigin['kind'], namespace?: string): string[] {
    const name = flatName(tool.name, namespace);
    this.origins.set(name, { name: tool.name, namespace, kind });
    this.#tools.set(name, { ...tool, name, cache: readCacheControl(from) });
    return [name];
  }
}

function readCustomTool(tool: JsonNode) {
  const { definition, syntax } = asObject(tool.get('format').value);
  const grammar = definition
    ? `\n\nThe input must follow this ${asText(syntax)} grammar:\n${asText(definition)}`
    : '';
  return {
    name: tool.get('name').requiredText(),
    description: (tool.get('description').text() ?? '') + grammar,
    schema: CUSTOM_SCHEMA,
  };
}
