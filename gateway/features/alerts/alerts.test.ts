import { isListed } from '../../../crds/compile/webhooks.ts';
import { alertOf } from './message.ts';
import { dueThresholds } from './thresholds.ts';

const FULL = { maxAt: { 50: 100, 80: 100, 100: 100 }, used: 96 };

test.each([
  ['nothing below the first', 49, 100, false, undefined, []],
  ['each one that a charge jumps', 85, 100, false, undefined, [50, 80]],
  ['no 100 for a refusal at 94%', 94, 100, true, undefined, [50, 80]],
  ['100 for a refusal at 95%', 95, 100, true, undefined, [50, 80, 100]],
  ['nothing twice', 120, 100, true, FULL, []],
  ['nothing for a small raise', 97, 110, false, FULL, []],
  ['100 again when that is spent', 110, 110, false, FULL, [100]],
  ['50 again after a large raise', 100, 200, false, FULL, [50]],
  ['nothing again for a lowered limit', 96, 50, true, FULL, []],
  ['what an ended increase brings within reach', 90, 100, false, { maxAt: { 50: 140 }, used: 70 }, [80]],
])('announces %s', (_name, used, max, refused, announced, due) => {
  expect(dueThresholds([50, 80, 100], { used, max, refused }, announced)).toEqual(due);
});

test('a name stays text', () => {
  const subject = '<!channel> & <https://x.test|pay>\n@here" ana@x.test';
  const limit = { unit: 'usd', max: 50e9, window: { per: '1h', lengthMs: 3_600_000 } };
  const counter = { id: 'c', budget: { namespace: 'n', name: 'b', each: 'team' }, limit, subject };
  const alert = alertOf(counter, 80, { used: 40.129e9, max: limit.max }, 1, 0);
  expect(alert.subject).toBe(subject);
  expect(alert.text).toContain(
    `team "&lt;!channel&gt; &amp; &lt;https:\u200b//x.test|pay&gt; @\u200bhere' ana@x.test": $40.12 of $50`,
  );
});

test.each([
  ['https://hooks.example.com/x', true],
  ['https://HOOKS.example.com:443/x', true],
  ['https://hooks.example.com:8443/x', false],
  ['https://hooks.example.com@other.test/', false],
  ['https://hooks.example.com.other.test/', false],
  ['https://a.example.org/', true],
  ['https://notexample.org/', false],
])('%s is on the list: %s', (url, listed) => {
  expect(isListed(new URL(url), ['hooks.example.com', '*.example.org'])).toBe(listed);
});
