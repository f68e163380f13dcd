// The pages that list keys, rules, users and totals, at the size of a large installation.
import { readFileSync } from 'node:fs';
import { startBrowser } from '../support/browser.ts';
import { startPostgres } from '../support/postgres.ts';
import { startRedis } from '../support/redis.ts';
import {
  budget,
  grant,
  keyWithToken,
  MODEL,
  providerAt,
  rule,
  tokenOf,
  virtualKey,
} from '../support/resources.ts';
import { startStandIn } from '../support/stand-in.ts';
import { eventually, times, until } from '../support/wait.ts';
import { startGateway } from '../support/weir.ts';

const [KEYS, USERS] = [10_000, 100_000];
const MARKUP = '=<img/src/onerror=alert(1)>';
const inDays = (days) => new Date(Date.now() + days * 86_400_000).toISOString().replace(/\.\d+/, '');
let browser, gateway, page;

beforeAll(async () => {
  const [postgres, redis, standIn] = await Promise.all([startPostgres(), startRedis(), startStandIn()]);
  // Each call costs $0.20.
  const models = ['m', 'large'].map((name) => ({ ...MODEL, name, price: { input: 10_000, output: 20_000 } }));
  const to = (model, weight = 1) => ({ provider: 'p', model, weight });
  const soft = (name, target, spec) => budget(name, { target, enforcement: 'soft', ...spec });
  const bulk = Array.from({ length: KEYS }, (_, index) =>
    keyWithToken(`seat-${String(index).padStart(5, '0')}`, { team: 'seats', providers: [grant('p')] }),
  );
  gateway = await startGateway(
    [
      providerAt('p', standIn.url, { models }),
      keyWithToken('chat', {
        team: 'ml',
        customer: 'acme',
        expiresAt: inDays(3.5),
        providers: [grant('p', { blockedModels: ['old'] })],
      }),
      virtualKey('closed', { active: false, providers: [grant('p', { models: ['m'] })] }),
      bulk,
      rule('all-first', {
        priority: 1,
        when: 'model == "smart"',
        targets: [to('large', 3), to('m')],
        fallbacks: [{ provider: 'p', model: 'm' }],
      }),
      rule('all-second', { priority: 2, when: 'model == "never"', targets: [to('m')] }),
      rule('team', {
        priority: 9,
        scope: { team: 'ml' },
        when: 'model == "best"',
        chain: true,
        targets: [{ model: 'smart', weight: 1 }],
      }),
      soft(
        'fast',
        { team: 'ml' },
        { limits: [{ usd: 50, per: '30d', extra: [{ usd: 10, until: inDays(7) }] }] },
      ),
      soft('slow', { team: 'ml' }, { limits: [{ usd: 5_000_000, per: '1d' }] }),
      soft('prepaid', { customer: 'acme', models: ['p/m'] }, { limits: [{ usd: 100, per: 'forever' }] }),
      soft('people', { team: 'ml' }, { each: 'user', limits: [{ usd: 1, per: '1M' }] }),
      soft('seats', { team: 'seats' }, { each: 'virtualKey', limits: [{ usd: 50, per: '1M' }] }),
    ],
    { redis: redis.url, args: ['--postgres', postgres.url], settings: { ledger: { timeout: '20s' } } },
  );
  const chat = (user, model = 'p/m') => gateway.chat(tokenOf('chat'), { model, user });
  await times(12, (index) => chat(`person-${index}`));
  await times(3, () => chat('ana', 'best'));
  await times(2, () => chat(MARKUP));
  await until(
    async () => (await gateway.api(`/api/totals?start_date=${inDays(-1).slice(0, 10)}`)).sum.requests === 17,
  );
  const figures = (count) =>
    `${count}, ${count} * 900, 0, ${count} * 100, ${count}::bigint * 100000, 0, 0, 1767268800000`;
  const names = `'default/seat-00000', 'seats', '', 'p', 'm'`;
  // 20454 is 2026-01-01.
  await postgres.query(`
    INSERT INTO weir_user_totals SELECT 20454, n, 'user-' || n, ${names}, ${figures('n')} FROM generate_series(1, ${USERS}) n;
    INSERT INTO weir_totals VALUES (20454, '', ${names}, ${figures('1')})`);
  browser = await startBrowser();
}, 300_000);

beforeEach(async () => {
  page = await browser.newPage();
});
afterEach(async () => {
  await page.close();
  expect(page.problems).toEqual([]);
});

const open = (route) => page.goto(`${gateway.url}/#/${route}`);
const shows = (locator, text) => eventually(async () => expect(await locator.innerText()).toMatch(text));
const row = (index) => page.locator('tbody tr').nth(index);
const region = (name) => page.getByRole('region', { name, exact: true });
const pager = (of) => page.getByRole('navigation', { name: `Pages of ${of}` });
async function enter(label, text, within = page) {
  await within.getByLabel(label, { exact: true }).fill(text);
  await page.keyboard.press('Enter');
}
async function exported() {
  const [download] = await Promise.all([page.waitForEvent('download'), page.getByText('Export CSV').click()]);
  return readFileSync(await download.path(), 'utf8')
    .trimEnd()
    .split('\r\n');
}

test('keys show their grants, expiry and use, and never a token', async () => {
  const bodies = [];
  page.on('response', (response) => bodies.push(response.text().catch(() => '')));
  await open('keys');
  await shows(
    row(0),
    /default\/chat\s+ml · acme\s+p all models, except old\s+expires in 3d.*\s.* ago\s+17\s+\$3\.40/,
  );
  await shows(row(1), /closed.*\s+p m\s+inactive\s+None recorded\s+0\s+\$0\.00/s);
  await shows(row(2), /seat-00000.*\d+d \d+h ago/s);
  await pager('keys').getByText('Next').click();
  await shows(pager('keys'), '26–50 of 10,002');
  await enter('Search', 'T-0999');
  await shows(pager('keys'), '1–10 of 10');
  expect((await Promise.all(bodies)).join()).not.toMatch(/token-of-|[0-9a-f]{64}/);
});

test('rules are in the order in which they run, and each rule of a chain has its hit', async () => {
  await open('rules');
  await shows(row(0), /^1\s+default\/team\s+chains\s+team ml\s+model == "best"\s+smart\s+3\s/);
  await shows(row(1), /^2\s+default\/all-first\s+Every key.*p\/large 75%\s+p\/m 25%\s+then p\/m\s+3\s/s);
  await shows(row(2), /^3\s+default\/all-second.*\s0\s/s);
});

test('users are listed dearest first, in pages, and all of them are exported', async () => {
  await open('users?start_date=2026-01-01&end_date=2026-01-31');
  await shows(row(0), /^user-100000\s+\$10\.00/);
  await pager('totals').getByText('Next').click();
  await shows(pager('totals'), '51–100 of 100,000');
  const lines = await exported();
  expect([lines.length, new Set(lines).size]).toEqual([USERS + 1, USERS + 1]);
  await enter('User', 'user-77');
  await shows(pager('totals'), '1–1 of 1');
  await row(0).getByRole('link').click();
  await shows(row(0), /^2026-01-01\s+m\s+\$0\.0077/);
}, 120_000);

test('the daily totals regroup, and export what they show', async () => {
  await open(`totals?start_date=${inDays(-1).slice(0, 10)}`);
  await shows(page.locator('.figures'), /Spend\s+\$3\.40\s+Requests\s+17/);
  await page.getByLabel('Group by user').click();
  await page.getByRole('link', { name: MARKUP }).waitFor();
  await page.getByLabel('Group by day').click();
  await shows(row(0), /^ml\s+ana\s+\$0\.60/);
  expect(await exported()).toContain(`"ml","'${MARKUP}",2,20,0,10,0.400000000,0,0`);
});

test('the logs have a column and a filter for the user', async () => {
  await open('logs');
  await shows(pager('requests'), '1–17 of 17');
  await enter('User', MARKUP);
  await shows(pager('requests'), '1–2 of 2');
  await shows(row(0), MARKUP);
});

test('budgets show their pace, and their allowances in pages', async () => {
  await open('budgets');
  await shows(region('fast'), /At this rate, runs out in .*Includes \$10\.00 extra until/s);
  await shows(region('slow'), /At this rate, [\d.]+% used by the reset/);
  await shows(region('prepaid'), /Spend in total.*Never resets\s+At this rate, runs out in \d+d/s);
  await region('people').getByText('Fullest of 14 allowances: ana').click();
  await region('people').getByText('Next').click();
  await shows(region('people'), '11–14 of 14');
  await region('seats').getByText('Fullest of 10,000 allowances').click();
  await shows(region('seats'), '1–10 of 10,000');
  await enter('Find', 'default/seat-09999', region('seats'));
  await shows(region('seats'), 'seat-09999');
  await enter('Search', 'acme');
  await eventually(async () => expect(await page.getByRole('region').count()).toBe(1));
});

test.each(['keys', 'rules', 'users', 'totals'])('%s fits a phone', async (route) => {
  await page.setViewportSize({ width: 390, height: 800 });
  await open(`${route}?start_date=${inDays(-1).slice(0, 10)}`);
  await row(0).waitFor();
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(390);
});
