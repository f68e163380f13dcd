import { type CelInput, celEnv, isCelError, parse, plan } from '@bufbuild/cel';
import { strings } from '@bufbuild/cel/ext';
import type { RE2JS } from '@bufbuild/re2';
import { compilePattern } from './pattern.ts';
import { didYouMean } from './suggest.ts';

type Expr = ReturnType<typeof parse>['expr'];
type Call = Extract<Expr['exprKind'], { case: 'callExpr' }>['value'];

/** A value of each variable's type, to find type errors before a request does. */
const SAMPLE = {
  model: '',
  provider: '',
  request_type: '',
  headers: new Map<string, string>(),
  params: new Map<string, string>(),
  virtual_key_id: '',
  virtual_key_name: '',
  team_id: '',
  team_name: '',
  customer_id: '',
  customer_name: '',
  user: '',
  budget_used: 0,
  tokens_used: 0,
  request: 0,
};

export type ConditionVariables = typeof SAMPLE;

export interface Condition {
  /** The variables that it reads, so that costly ones are worked out only when needed. */
  reads: ReadonlySet<string>;
  /** An error, such as a missing header, is returned as its message. */
  evaluate(variables: ConditionVariables): boolean | string;
}

export class ConditionError extends Error {}

/** Bifrost's rules may name it. Weir classifies nothing, so it never has a value. */
export const UNSET_VARIABLE = 'complexity_tier';

const TYPE_NAMES = ['bool', 'bytes', 'double', 'int', 'list', 'map', 'null_type', 'string', 'type', 'uint'];
const VARIABLES = [...Object.keys(SAMPLE), UNSET_VARIABLE];
// Each can multiply the length of a text, so a few in a row would exhaust a shared gateway.
const EXPANDING = ['replace', 'format', 'join', 'strings.quote'];
const MAX_ADDITIONS = 4;
const CHEAP = ['contains', 'startsWith', 'endsWith'];
const functions = strings.filter(({ name }) => !EXPANDING.includes(name));
const FUNCTION_NAMES = [...new Set([...celEnv({ funcs: functions }).funcs].map(({ name }) => name))];

/** Compiles a RoutingRule's `when`. Throws a ConditionError that gives the line and column. */
export function compileCondition(source: string): Condition {
  const checker = new Checker(source);
  const run = plan(checker.env, checker.root);
  const sample = run(SAMPLE);
  if (!isCelError(sample) && typeof sample !== 'boolean') {
    checker.fail(checker.root, 'The condition must be true or false, as in model == "gpt-4o".');
  }
  return {
    reads: checker.reads,
    evaluate(variables) {
      const result = run(variables as Record<string, CelInput>);
      return isCelError(result) ? result.message : result === true;
    },
  };
}

/** Walks a parsed condition once: refuses what cannot run or could run slowly, and rewrites aliases. */
class Checker {
  readonly reads = new Set<string>();
  readonly root: Expr;
  readonly #patterns = new Map<string, RE2JS>();
  readonly env = celEnv({ funcs: functions, re2: { compile: (pattern) => this.#pattern(pattern) } });
  readonly #source: string;
  readonly #offsets: Record<string, number>;
  #additions = 0;

  constructor(source: string) {
    this.#source = source;
    try {
      const parsed = parse(source);
      this.root = parsed.expr;
      this.#offsets = parsed.sourceInfo?.positions ?? {};
    } catch (error) {
      const { location, rawMessage } = error as {
        location?: { start: { offset: number } };
        rawMessage?: string;
      };
      throw this.#errorAt(
        location?.start.offset ?? 0,
        `Not valid CEL: ${rawMessage ?? (error as Error).message}.`,
      );
    }
    this.#visit(this.root, []);
  }

  fail(expr: Expr, message: string): never {
    throw this.#errorAt(this.#offsets[String(expr.id)] ?? 0, message);
  }

  #errorAt(offset: number, message: string): ConditionError {
    // The parser's offsets can fall on the white space before a token.
    const start = this.#source.length - this.#source.slice(offset).trimStart().length;
    const lines = this.#source.slice(0, start).split('\n');
    return new ConditionError(`line ${lines.length}, column ${(lines.at(-1)?.length ?? 0) + 1}: ${message}`);
  }

  #pattern(text: string): RE2JS {
    const compiled = this.#patterns.get(text) ?? compilePattern(text);
    this.#patterns.set(text, compiled);
    return compiled;
  }

  /** `locals` are the variables of the enclosing loop. */
  #visit(expr: Expr | undefined, locals: string[]): void {
    const kind = expr?.exprKind;
    if (!expr || !kind) return;
    switch (kind.case) {
      case 'identExpr':
        this.#visitName(expr, kind.value.name, locals);
        break;
      case 'selectExpr': {
        const operand = kind.value.operand?.exprKind;
        if (operand?.case === 'identExpr' && operand.value.name === 'request') {
          if (kind.value.field !== 'model' && kind.value.field !== 'provider') {
            this.fail(expr, 'request has only the fields model and provider.');
          }
          operand.value.name = kind.value.field;
          expr.exprKind = operand;
          this.#visit(expr, locals);
        } else this.#visit(kind.value.operand, locals);
        break;
      }
      case 'callExpr':
        this.#visitCall(expr, kind.value, locals);
        break;
      case 'listExpr':
        for (const element of kind.value.elements) this.#visit(element, locals);
        break;
      case 'structExpr':
        for (const { keyKind, value } of kind.value.entries) {
          if (keyKind.case === 'mapKey') this.#visit(keyKind.value, locals);
          this.#visit(value, locals);
        }
        break;
      case 'comprehensionExpr': {
        const { iterRange, iterVar, accuVar, loopStep } = kind.value;
        if (locals.length > 0) this.fail(expr, 'A loop inside a loop could be slow. Use "in", or two rules.');
        this.#visit(iterRange, [accuVar]);
        this.#visit(loopStep, [iterVar, accuVar]);
      }
    }
  }

  #visitName(expr: Expr, name: string, locals: string[]): void {
    if (locals.includes(name) || TYPE_NAMES.includes(name)) return;
    if (!VARIABLES.includes(name)) {
      this.fail(expr, `Unknown variable "${name}".${didYouMean(name, VARIABLES) || ' Put text in quotes.'}`);
    }
    this.reads.add(name);
  }

  #visitCall(expr: Expr, call: Call, locals: string[]): void {
    if (/^[a-z]/i.test(call.function) && !FUNCTION_NAMES.includes(call.function)) {
      this.fail(expr, `Unknown function "${call.function}".${didYouMean(call.function, FUNCTION_NAMES)}`);
    }
    for (const operand of [call.target, ...call.args]) this.#visit(operand, locals);
    this.#checkCost(expr, call, locals);
    if (call.function === 'matches') this.#checkPattern(expr, call.args.at(-1));

    const result = plan(this.env, expr)(SAMPLE);
    if (isCelError(result) && result.message.includes('no matching overload')) {
      this.fail(expr, `The types do not fit: ${result.message}.`);
    }
  }

  /** Keeps the work in proportion to the request: a loop's step may do little beyond its own item. */
  #checkCost(expr: Expr, call: Call, locals: string[]): void {
    const subject = (call.target ?? call.args[0])?.exprKind;
    const onLocal = subject?.case === 'identExpr' && locals.includes(subject.value.name);
    const grows = call.function === '_+_' && !onLocal;
    if (grows && ++this.#additions > MAX_ADDITIONS)
      this.fail(expr, `Write + at most ${MAX_ADDITIONS} times.`);
    const scans = /^[a-z]/i.test(call.function) && !CHEAP.includes(call.function) && !onLocal;
    if (locals.length > 1 && (grows || scans)) {
      this.fail(expr, `This could be slow inside a loop. Apply it to "${locals[0]}" itself, or move it out.`);
    }
  }

  #checkPattern(expr: Expr, argument: Expr | undefined): void {
    const constant =
      argument?.exprKind.case === 'constExpr' ? argument.exprKind.value.constantKind : undefined;
    if (constant?.case !== 'stringValue') this.fail(expr, 'Write matches() with a pattern in quotes.');
    try {
      this.#pattern(constant.value);
    } catch (error) {
      this.fail(expr, `${(error as Error).message}.`);
    }
  }
}

/** Keeps compiled conditions from one snapshot to the next, and forgets those no longer used. */
export class ConditionCache {
  #previous = new Map<string, Condition>();
  #current = new Map<string, Condition>();

  startSnapshot(): void {
    this.#previous = this.#current;
    this.#current = new Map();
  }

  compile(source: string): Condition {
    const condition = this.#current.get(source) ?? this.#previous.get(source) ?? compileCondition(source);
    this.#current.set(source, condition);
    return condition;
  }
}
