// What a gateway shows only while it serves.
import { ROOT } from '../../support/sandbox.ts';
import { RELEASES } from '../releases.ts';
import { stringsIn } from './gateway-code.ts';
import { lost } from './lost.ts';
import { tour } from './tour.ts';

/** It goes to MCP servers, never to a client. */
const NOT_IN_REPLIES = ['x-weir-call'];
/** A release reads these to see whether Redis answers, and never writes them. */
const NEVER_STORED = ['records', 'places', 'expiries'].map((kind) => `{weir}:v1:${kind}:probe`);

let current;
beforeAll(async () => {
  current = await tour(ROOT);
});

describe.each(RELEASES)('of $name', ({ build }) => {
  let released;
  beforeAll(async () => {
    released = await tour(build);
    for (const key of NEVER_STORED) released.redisKeys.delete(key);
  });

  test('the tour meets every reply header that its code names', () => {
    const named = stringsIn(build, /x-(?:bifrost|weir|upstream)-[a-z-]+/);
    const met = released.headers.map((fact) => fact.split(': ')[1]);
    expect(lost(named, met, 'x-bifrost-cost')).toEqual(NOT_IN_REPLIES);
  });

  test.each([
    ['reply header', 'headers', 'whole 200: x-ratelimit-remaining-usd'],
    ['metric and label', 'metrics', 'weir_cost_total has team_id'],
    ['Redis key', 'redisKeys', '{weir}:v1:records:jobs'],
  ])('this build keeps every %s', (_name, part, sample) => {
    expect(lost(released[part], current[part], sample)).toEqual([]);
  });
});
