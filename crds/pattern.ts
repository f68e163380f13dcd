import { RE2JS } from '@bufbuild/re2';

const MAX_PATTERN_SIZE = 1000;

/** At least the size of the compiled pattern, known without compiling it: `{n}` makes n copies. */
export function patternSize(pattern: string): number {
  let size = pattern.length;
  let copies = 1;
  for (const [, group, min, max] of pattern.matchAll(/(\))?\{(\d+)(?:,(\d*))?\}/g)) {
    const count = Math.max(1, Number(min), Number(max || 0));
    if (group) copies *= count;
    else size += count;
  }
  return size * copies;
}

/** RE2 takes time in proportion to the text and to the pattern's size, so both have to be bounded. */
export function compilePattern(pattern: string, flags = 0): RE2JS {
  if (patternSize(pattern) > MAX_PATTERN_SIZE) {
    throw new Error(`the pattern is over ${MAX_PATTERN_SIZE} characters long with its repeats written out`);
  }
  return RE2JS.compile(pattern, flags);
}
