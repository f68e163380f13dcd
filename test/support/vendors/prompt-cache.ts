import { hash } from 'node:crypto';

/** Reads a request as its provider's cache does, with none of Weir's code. */

const asList = (content) =>
  typeof content === 'string' ? [{ type: 'text', text: content }] : (content ?? []);
const withoutMarks = (value) =>
  JSON.stringify(value, (name, item) => (name === 'cache_control' ? undefined : item));
const piece = (value, role?) => ({
  text: (role ?? '') + withoutMarks(value),
  marked: JSON.stringify(value).includes('"cache_control":{'),
});

/** A change of these starts the cache of the messages anew. */
const settings = (...values) => piece(values.map((value) => value ?? null));

function converseBlocks(blocks = [], role?) {
  return blocks.flatMap((block, index) =>
    block.cachePoint ? [] : [{ ...piece(block, role), marked: Boolean(blocks[index + 1]?.cachePoint) }],
  );
}

const PIECES = {
  anthropic({ tools = [], system, thinking, output_config, messages, cache_control }, { path }) {
    // Only Anthropic's own API takes Claude Code's attribution line out of the prompt.
    const isBilling = ({ text }) =>
      path.endsWith('/v1/messages') && text.startsWith('x-anthropic-billing-header');
    const pieces = [
      ...[...tools, ...asList(system).filter((block) => !isBilling(block))].map((block) => piece(block)),
      settings(thinking, output_config?.effort),
      ...messages.flatMap(({ role, content }) => asList(content).map((block) => piece(block, role))),
    ];
    if (cache_control) pieces.at(-1).marked = true;
    return pieces;
  },
  bedrock: ({ toolConfig, system, additionalModelRequestFields: extra, messages }) => [
    ...converseBlocks(toolConfig?.tools),
    ...converseBlocks(system),
    settings(extra),
    ...messages.flatMap(({ role, content }) => converseBlocks(content, role)),
  ],
  chat: ({ tools = [], reasoning_effort, thinking, messages }) => [
    ...tools.map((tool) => piece(tool)),
    settings(reasoning_effort, thinking),
    ...messages.flatMap(({ content, ...rest }) => [
      piece(rest),
      ...asList(content).map((part) => piece(part)),
    ]),
  ],
  responses: ({ tools = [], instructions, reasoning, input }) => [
    ...tools.map((tool) => piece(tool)),
    settings(instructions, reasoning),
    ...asList(input).flatMap(({ content, ...rest }) => [
      piece(rest),
      ...asList(content).map((part) => piece(part)),
    ]),
  ],
  gemini: ({ tools, systemInstruction, generationConfig, contents }) => [
    settings(tools, systemInstruction, generationConfig?.thinkingConfig),
    ...contents.flatMap(({ role, parts }) => parts.map((part) => piece(part, role))),
  ],
};
PIECES.cohere = PIECES.chat;

export const promptOf = (wire, call) => PIECES[wire](call.body, call);

const LOOKBACK = 20;
const tokensOf = (pieces) => pieces.reduce((sum, { text }) => sum + Math.ceil(text.length / 4), 0);

export class PromptCache {
  #prefixes = new Set();

  /** With `needsMarks`, as Claude: it keeps only the prefixes that end at a mark, and looks back 20 blocks from one. */
  read(pieces, needsMarks) {
    let digest = '';
    const ends = pieces.map(({ text }) => {
      digest = hash('sha256', digest + text);
      return digest;
    });
    const isKept = (index) => !needsMarks || pieces[index].marked;
    const isSought = (index) =>
      !needsMarks || pieces.slice(index, index + LOOKBACK).some(({ marked }) => marked);
    const hit = ends.findLastIndex((end, index) => this.#prefixes.has(end) && isSought(index)) + 1;
    const kept = ends.findLastIndex((_end, index) => isKept(index)) + 1;
    for (const [index, end] of ends.entries()) if (isKept(index)) this.#prefixes.add(end);
    return {
      input: tokensOf(pieces),
      cached: tokensOf(pieces.slice(0, hit)),
      written: needsMarks ? tokensOf(pieces.slice(hit, kept)) : 0,
    };
  }
}
