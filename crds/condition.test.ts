import { compileCondition } from './condition.ts';

const variables = {
  model: 'gpt-4o',
  provider: 'openai',
  headers: new Map([['x-tier', 'gold']]),
  budget_used: 80.5,
  request: 5,
};

test.each([
  ['model == "gpt-4o" && budget_used > 80', true],
  ['request.model == "gpt-4o" && request.provider == "openai" && request < 10', true],
  ['request.model.startsWith("claude")', false],
  ['headers["x-tier"] in ["gold", "silver"]', true],
  ['headers.exists(name, name.startsWith("x-"))', true],
  ['headers.filter(name, name.matches("^x-[a-z]{4}$")).size() == 1', true],
  ['["gpt", "o1"].exists_one(prefix, model.startsWith(prefix))', true],
  ['model.upperAscii().matches("^GPT-[0-9]")', true],
  ['headers["absent"] == "a" || model == "gpt-4o"', true],
  ['headers["absent"] == "a"', 'field not found: absent'],
  ['complexity_tier != "SIMPLE"', 'unresolved attribute'],
])('%s gives %s', (source, result) => {
  expect(compileCondition(source).evaluate(variables)).toBe(result);
});

test.each([
  ['model == "a" &&\n  )', /^line \d, column \d+: Not valid CEL/],
  ['modle == "a"', 'line 1, column 1: Unknown variable "modle". Did you mean "model"?'],
  ['provider == openai', 'line 1, column 13: Unknown variable "openai". Put text in quotes.'],
  ['model.startswith("a")', 'Did you mean "startsWith"?'],
  ['request.team == "a"', 'request has only the fields model and provider'],
  ['model == "a" && budget_used > "80"', 'line 1, column 29: The types do not fit'],
  ['model', 'must be true or false'],
  ['headers.a.split(",").exists(t, t in headers.b.split(","))', 'could be slow inside a loop'],
  ['model.split("").exists(t, headers.a.matches("a+b"))', 'could be slow inside a loop'],
  ['model + model + model + model + model + model == ""', 'at most 4 times'],
  ['model.matches("(.{100}){10}")', 'with its repeats written out'],
  ['model.matches("(")', 'missing closing )'],
  ['model.matches(headers["pattern"])', 'with a pattern in quotes'],
  ['headers.all(a, headers.all(b, a == b))', 'A loop inside a loop'],
  ['headers["a"].replace("", headers["b"]) == ""', 'Unknown function "replace"'],
])('%s is refused', (source, message) => {
  expect(() => compileCondition(source)).toThrow(message);
});

test('a pattern that makes a backtracking engine run for ever is answered', () => {
  const headers = new Map([['a', `${'a'.repeat(1000)}!`]]);
  expect(compileCondition('headers["a"].matches("^(a+)+$")').evaluate({ headers })).toBe(false);
});
