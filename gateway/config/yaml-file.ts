import { isUtf8 } from 'node:buffer';
import { readFileSync, readSync } from 'node:fs';
import {
  type Document,
  type ErrorCode,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseAllDocuments,
  visit,
} from 'yaml';
import { type FieldPath, type FieldProblem, formatProblem } from '../../crds/schema/parse-fields.ts';

/** Faults in users' files, each as `file:line:column: field: what to do`. */
export class InputError extends Error {
  readonly lines: string[];

  constructor(lines: string[]) {
    super(lines.join('\n'));
    this.lines = lines;
  }
}

export interface YamlDocument {
  value: unknown;
  /** `file:line:column` of a field, or of the nearest thing around it that exists. */
  locate(path: FieldPath): string;
}

export const describeAt = (document: YamlDocument, problem: FieldProblem): string =>
  `${document.locate(problem.path)}: ${formatProblem(problem)}`;

// The parser's own messages can quote the text, which may be a key.
const SYNTAX_ADVICE: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'Indent with spaces, not tabs.',
  DUPLICATE_KEY: 'This field appears twice. Remove one, or put "---" between resources.',
  BAD_INDENT: 'Line this up with the other items of its level, and close every bracket.',
  BLOCK_AS_IMPLICIT_KEY: 'Check the indentation here, and put text that holds ": " in quotes.',
  MULTILINE_IMPLICIT_KEY: 'Write "name: value", with a space after the colon.',
  MISSING_CHAR: 'A quote, bracket, comma or colon is missing.',
  BAD_ALIAS: 'Put * in quotes: "*".',
  BAD_SCALAR_START: 'Put this text in quotes.',
  BAD_DQ_ESCAPE: 'Use single quotes for text that holds a backslash.',
  TAG_RESOLVE_FAILED: 'Put text that starts with ! in quotes.',
};

/** Reads YAML or JSON as kubectl does: YAML 1.1, and a field set to null counts as absent. */
export function readYamlFile(path: string): YamlDocument[] {
  const name = path === '-' ? '<stdin>' : path;
  const lineCounter = new LineCounter();
  const at = (offset: number) => {
    const { line, col } = lineCounter.linePos(offset);
    return `${name}:${line}:${col}`;
  };
  const documents = parseAllDocuments(decode(readBytes(path), name), {
    lineCounter,
    prettyErrors: false,
    logLevel: 'error',
    version: '1.1',
    // Times stay text, and 12:30 is no number.
    customTags: (tags) =>
      tags.filter(
        (tag) => typeof tag === 'string' || !(tag.tag.endsWith(':timestamp') || tag.format === 'TIME'),
      ),
  });

  const faults = documents.flatMap((document) => syntaxFault(document, at) ?? []);
  if (faults.length > 0) throw new InputError(faults);
  return documents
    .map((document) => ({
      value: toValue(document, at),
      locate: (field: FieldPath) => at(offsetOf(document, field)),
    }))
    .filter(({ value }) => value !== undefined);
}

function readBytes(path: string): Buffer {
  try {
    return path === '-' ? readStandardInput() : readFileSync(path);
  } catch (error) {
    throw unreadable(path, error);
  }
}

/** A pipe from another Node program does not block, so a plain read fails while its writer is still at work. */
function readStandardInput(): Buffer {
  const chunks: Buffer[] = [];
  for (const chunk = Buffer.alloc(65_536); ; ) {
    try {
      const length = readSync(0, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.from(chunk.subarray(0, length)));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    }
  }
}

export function unreadable(path: string, error: unknown): InputError {
  const { code, message } = error as NodeJS.ErrnoException;
  return new InputError([
    `${path}: ${code === 'ENOENT' ? 'No such file or folder.' : `Cannot read it: ${message}.`}`,
  ]);
}

function decode(bytes: Buffer, name: string): string {
  const [first, second] = bytes;
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const encoding = littleEndian ? 'utf-16le' : bigEndian ? 'utf-16be' : 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes);
  const fault = encoding === 'utf-8' && !isUtf8(bytes) ? text.indexOf('\ufffd') : text.indexOf('\0');
  if (fault >= 0) {
    const line = text.slice(0, fault).split('\n').length;
    throw new InputError([`${name}:${line}: This is not UTF-8 or UTF-16 text. Save the file as UTF-8.`]);
  }
  // Files joined with cat keep their byte-order marks, and DOS tools end a file with Ctrl-Z.
  return text
    .replace(/\r\n?/g, '\n')
    .replace(/^\ufeff/gm, '')
    .replace(/\cZ$/, '');
}

/** Only the first: the rest are usually its echoes. */
function syntaxFault(document: Document, at: (offset: number) => string): string | undefined {
  const error = document.errors[0] ?? document.warnings.find(({ code }) => code === 'TAG_RESOLVE_FAILED');
  let fault = error && { offset: error.pos[0], code: error.code };
  visit(document, {
    Alias(_key, alias) {
      if (!alias.resolve(document)) fault ??= { offset: alias.range?.[0] ?? 0, code: 'BAD_ALIAS' };
    },
  });
  const advice = fault && (SYNTAX_ADVICE[fault.code] ?? 'Check the indentation, quotes and brackets here.');
  return fault && `${at(fault.offset)}: Not valid YAML. ${advice}`;
}

function toValue(document: Document, at: (offset: number) => string): unknown {
  try {
    const dropNulls = function (this: unknown, _key: unknown, value: unknown) {
      return value === null && !Array.isArray(this) ? undefined : value;
    };
    return document.toJS({ maxAliasCount: 100_000, reviver: dropNulls });
  } catch {
    throw new InputError([
      `${at(document.range?.[0] ?? 0)}: Not valid YAML. Check this document's anchors and merges.`,
    ]);
  }
}

function offsetOf(document: Document, path: FieldPath): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node)
      ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step)
      : undefined;
    const marker = pair?.key ?? (isSeq(node) ? node.items[Number(step)] : undefined);
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
    node = pair ? pair.value : marker;
  }
  return offset;
}
