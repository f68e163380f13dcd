import { type ConditionVariables, compileCondition } from '../../crds/condition.ts';

/** For each variable, every value that it can have: in Bifrost, and in Weir. */
export type Renames = ReadonlyMap<string, readonly (readonly [before: string, after: string])[]>;

const STRING = String.raw`[rR](?:"""[^]*?"""|'''[^]*?'''|"[^"]*"|'[^']*')|"""(?:\\.|[^\\])*?"""|'''(?:\\.|[^\\])*?'''|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'`;
const TOKEN = new RegExp(String.raw`//.*|(${STRING})|\w+|[=!<>]=|&&|\|\||\S`, 'g');

/** In a shape, each token is one character: v is a renamed variable, s a string, and m a method that tests text. */
const SHAPES = new Map([
  ...['startsWith', 'endsWith', 'contains', 'matches'].map((name) => [name, 'm'] as const),
  ...Object.entries({ '==': '=', '!=': '~', '&&': '&', '||': '&', in: 'i' }),
]);
const USE = /(?<=^|[(&?:,])(?:v[=~]s|s[=~]v|vi\[[s,]*\])(?=$|[)&?:,])|v\.m\(s\)|v/g;

export interface Token {
  text: string;
  start: number;
  isString: boolean;
}

export const tokensOf = (source: string): Token[] =>
  [...source.matchAll(TOKEN)]
    .filter(([text]) => !text.startsWith('//'))
    .map((match) => ({ text: match[0], start: match.index, isString: match[1] !== undefined }));

/**
 * Rewrites a CEL condition so that it holds for the same keys, teams, customers and providers under their
 * new names. Tests against literals are worked out for every name. Any other use gets the old name back.
 */
export function renameInCondition(source: string, renames: Renames): string {
  const tokens = tokensOf(source);
  const shape = tokens
    .map(({ text, isString }, index) => {
      if (isString) return 's';
      if (renames.has(text) && tokens[index - 1]?.text !== '.') return 'v';
      return SHAPES.get(text) ?? (/^[()[\],.?:]$/.test(text) ? text : '_');
    })
    .join('');

  let result = source;
  for (const { 0: use, index } of [...shape.matchAll(USE)].reverse()) {
    const [first, last] = [tokens[index], tokens[index + use.length - 1]] as [Token, Token];
    const end = last.start + last.text.length;
    const variable = (tokens[index + use.indexOf('v')] as Token).text;
    const pairs = renames.get(variable) ?? [];
    const text =
      use === 'v' ? oldValue(variable, pairs) : retest(source.slice(first.start, end), use, variable, pairs);
    result = result.slice(0, first.start) + text + result.slice(end);
  }
  return result;
}

type Pairs = NonNullable<ReturnType<Renames['get']>>;

function oldValue(variable: string, pairs: Pairs): string {
  const cases = pairs
    .filter(([before, after]) => before !== after)
    .map(([before, after]) => `${variable} == ${JSON.stringify(after)} ? ${JSON.stringify(before)} : `);
  return cases.length > 0 ? `(${cases.join('')}${variable})` : variable;
}

function retest(test: string, shape: string, variable: string, pairs: Pairs): string {
  const condition = compileCondition(test);
  // It reads no other variable.
  const holds = (value: string) =>
    condition.evaluate({ ...({} as ConditionVariables), [variable]: value }) === true;
  if (pairs.every(([before, after]) => holds(before) === holds(after))) return test;

  const negated = shape.includes('~');
  const names = pairs
    .filter(([before]) => holds(before) !== negated)
    .map(([, after]) => JSON.stringify(after));
  if (names.length === 0) return String(negated);
  if (names.length === 1 && !shape.includes('m')) return `${variable} ${negated ? '!=' : '=='} ${names[0]}`;
  return `${negated ? '!' : ''}(${variable} in [${names.join(', ')}])`;
}
