import { readFileSync } from 'node:fs';
import { startBrowser } from '../support/browser.ts';
import { startPostgres } from '../support/postgres.ts';
import { startReplicas } from '../support/replicas.ts';
import { budget, grant, keyWithToken, providerAt, rule, tokenOf } from '../support/resources.ts';
import { freePort } from '../support/sandbox.ts';
import { delta, OPENING, startStandIn } from '../support/stand-in.ts';
import { startProxy } from '../support/tcp-proxy.ts';
import { eventually, gate, times, until } from '../support/wait.ts';
import { startGateway, writeTemp } from '../support/weir.ts';

const LOGIN = { WEIR_ADMIN_USERNAME: 'admin', WEIR_ADMIN_PASSWORD: 'open sesame' };
// Without spaces, so that it is also a valid model name.
const MARKUP = '<img/src/onerror=alert(1)><b>bold</b>';
const PLUGIN = `export default () => ({
  name: 'audit',
  onError: 'continue',
  modelPre(ctx) { ctx.log('info', 'Checked ${MARKUP}'); },
});`;
// Each test sends with a key and team of its own, so none sees another's rows.
const TEAMS = ['live', 'red', 'blue', 'markup', 'keys', 'gap', 'many', 'charts', 'capped', 'play'];

let browser, standIn, here, other, page;

beforeAll(async () => {
  const postgres = await startPostgres();
  standIn = await startStandIn();
  const down = await startStandIn((call) => call.fail(503));
  const resources = [
    providerAt('p', standIn.url),
    providerAt('down', down.url, { retries: { max: 0 } }),
    TEAMS.map((team) => keyWithToken(team, { team, providers: [grant('*')] })),
    budget('capped', { target: { team: 'capped' }, limits: [{ usd: 1, per: '30d' }] }),
    rule('smart', {
      when: 'model == "smart"',
      targets: [{ provider: 'down', model: 'm', weight: 1 }],
      fallbacks: [{ provider: 'p', model: 'm' }],
    }),
  ];
  const settings = { requestLog: { content: true }, plugins: [{ module: writeTemp('audit.mjs', PLUGIN) }] };
  const options = { env: LOGIN, args: ['--postgres', postgres.url], settings };
  [here, other] = (await startReplicas(resources, options)).gateways;
  browser = await startBrowser();
}, 120_000);

beforeEach(async () => {
  standIn.handle = (call) => call.answer();
  page = await browser.newPage();
});

afterEach(async () => {
  await page.close();
  expect(page.problems).toEqual([]);
});

const chat = (team, body = {}, options?) => other.chat(tokenOf(team), { model: 'p/m', ...body }, options);
const field = (label) => page.getByLabel(label, { exact: true });
const button = (name) => page.getByRole('button', { name });
const region = (name) => page.getByRole('region', { name, exact: true });
const rows = () => page.locator('table[aria-label=Requests] tbody tr');
const hasRows = (count) => eventually(async () => expect(await rows().count()).toBe(count));
const shows = (locator, text) => eventually(async () => expect(await locator.innerText()).toMatch(text));
const tailIs = (state) => shows(field('Live tail'), state);
const focusIsOn = (locator) => locator.and(page.locator(':focus')).waitFor();

async function logIn(password = LOGIN.WEIR_ADMIN_PASSWORD) {
  await field('Username').fill(LOGIN.WEIR_ADMIN_USERNAME);
  await field('Password').fill(password);
  await button('Log in').click();
}

async function open(route, url = here.url) {
  await page.goto(`${url}/#/${route}`);
  await logIn();
  await button('Log out').waitFor();
}

/** Keeps the provider from answering until the gate is opened. */
function holdAnswers() {
  const answer = gate();
  standIn.handle = (call) => answer.opened.then(() => call.answer());
  return answer;
}

describe('the login', () => {
  test('refuses a wrong password, lasts over a reload, and ends on logging out', async () => {
    await page.goto(`${here.url}/#/budgets`);
    await logIn('wrong');
    await shows(page.getByRole('alert'), 'Wrong username or password');
    await logIn();
    await region('capped').waitFor();
    await page.reload();
    await button('Log out').click();
    await button('Log in').waitFor();
    await page.reload();
    await button('Log in').waitFor();
  });

  test('comes back when the session ends', async () => {
    await open('budgets');
    await page.context().clearCookies();
    await button('Log in').waitFor();
  });
});

describe('logs', () => {
  test("shows another replica's request as it runs, then its rule, attempts and plugin lines", async () => {
    await open('logs?virtual_key_ids=live');
    await tailIs('Live');
    await page.getByText('No requests match').waitFor();
    const answer = holdAnswers();
    const reply = chat('live', { model: 'smart' });
    await shows(rows(), 'processing');
    answer.open();
    await reply;
    await shows(rows(), /200 OK.*p\/m.*2 attempts.*\$0\.000020/s);

    await rows().click();
    await shows(region('Route'), /default\/smart.*model == "smart"/s);
    await shows(region('Attempts'), /503.*down\/m.*200.*p\/m.*Fallback 1/s);
    await shows(region('Plugins'), /audit.*info.*Checked/s);
    await page.reload();
    await shows(region('Plugins'), /audit.*info.*Checked/s);
  });

  test('filters stored and live rows, keeps the filters in the URL, and exports them', async () => {
    await Promise.all([chat('red'), chat('red', { model: 'down/m' }), chat('blue')]);
    await open('logs?team_ids=red,blue');
    await hasRows(3);
    await field('Team').fill('red');
    await field('Team').press('Enter');
    await hasRows(2);
    await field('Status').selectOption('error');
    await hasRows(1);
    expect(page.url()).toBe(`${here.url}/#/logs?team_ids=red&status=error`);

    await page.reload();
    await tailIs('Live');
    await chat('blue', { model: 'down/m' });
    await chat('red');
    await chat('red', { model: 'down/m' });
    await shows(page.locator('dl'), /Requests\s+2\s/);
    await hasRows(2);

    const [download] = await Promise.all([
      page.waitForEvent('download'),
      page.getByText('Export CSV').click(),
    ]);
    expect(
      readFileSync(await download.path(), 'utf8')
        .trim()
        .split('\n'),
    ).toHaveLength(3);
    await page.goBack();
    await hasRows(4);
  });

  test('pages and sorts, which pauses the tail', async () => {
    await times(52, () => chat('many'));
    await open('logs?team_ids=many');
    await page.getByText('1–50 of 52').waitFor();
    await button('Next').click();
    await hasRows(2);
    await tailIs('Paused');
    await button('Cost').click();
    await hasRows(50);
    expect(page.url()).toContain('sort_by=cost');
    await button('Go live').click();
    await tailIs('Live');
  });

  test('catches up after losing the gateway', async () => {
    const proxy = await startProxy(Number(new URL(here.url).port));
    await open('logs?team_ids=gap', `http://127.0.0.1:${proxy.port}`);
    await tailIs('Live');
    await page.getByText('No requests match').waitFor();
    proxy.refusing = true;
    proxy.cut();
    await tailIs('Reconnecting');
    await chat('gap');
    await page.getByText('This may be out of date').waitFor();
    proxy.refusing = false;
    await tailIs('Live');
    await hasRows(1);
  });

  test('shows markup from a request as text', async () => {
    standIn.handle = (call) => call.answer(MARKUP);
    const body = { model: `p/${MARKUP}`, messages: [{ role: 'user', content: MARKUP }] };
    await chat('markup', body, { headers: { 'x-bf-lh-note': MARKUP } });
    const elements = () => page.locator('main img, main b').count();
    await open('logs?team_ids=markup');
    await shows(rows(), MARKUP);
    await rows().click();
    for (const name of ['Attempts', 'Plugins', 'Prompt', 'Reply', 'Metadata'])
      await shows(region(name), MARKUP);
    expect(await elements()).toBe(0);
    await page.goto(`${here.url}/#/overview?by=model`);
    await shows(region('By model'), MARKUP);
    expect(await elements()).toBe(0);
  });

  test('works by keyboard alone', async () => {
    await times(2, () => chat('keys'));
    const { keyboard } = page;
    const tabTo = (locator, key = 'Tab') =>
      until(() => keyboard.press(key).then(() => locator.evaluate((element) => element.matches(':focus'))));
    await page.goto(here.url);
    await focusIsOn(field('Username'));
    await keyboard.type(LOGIN.WEIR_ADMIN_USERNAME);
    await keyboard.press('Tab');
    await keyboard.type(`${LOGIN.WEIR_ADMIN_PASSWORD}\n`);
    await focusIsOn(page.getByRole('heading', { name: 'Overview' }));
    await tabTo(page.getByRole('link', { name: 'Logs' }), 'Shift+Tab');
    await keyboard.press('Enter');
    await tabTo(field('Team'));
    await keyboard.type('keys\n');
    await shows(page.locator('dl'), /Requests\s+2\s/);
    await tabTo(rows().getByRole('link').first());
    await keyboard.press('ArrowDown');
    await keyboard.press('Enter');
    await focusIsOn(button('Close'));
    await keyboard.press('Escape');
    await page.getByRole('dialog').waitFor({ state: 'detached' });
    await focusIsOn(rows().getByRole('link').last());
  });
});

test('the overview charts spend, and leads to the requests behind it', async () => {
  await times(3, () => chat('charts'));
  await open('logs?team_ids=charts');
  await shows(page.locator('dl'), /Requests\s+3\s/);
  await page.getByRole('link', { name: 'Overview' }).click();
  await page.getByRole('radio', { name: '1h' }).check();
  await shows(region('By team'), /charts\s+\$0\.00006\s+3\s+0%/);
  const hasBars = (canvas) => {
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    // The labels and the grid are grey, and the first series is blue.
    return data.some((red, at) => at % 4 === 0 && data[at + 3] === 255 && data[at + 2] - red > 100);
  };
  await until(() => region('Spend').getByRole('img').evaluate(hasBars));
  await page.getByRole('link', { name: 'charts' }).click();
  await hasRows(3);
});

test('a budget shows what is held, then what is used', async () => {
  await open('budgets');
  const answer = holdAnswers();
  const reply = chat('capped');
  await shows(region('capped'), /\$0\.00 of \$1\.00.*\$0\.002\d* held/s);
  answer.open();
  await reply;
  await shows(
    region('capped'),
    /Spend per 30 days.*\$0\.00002 of \$1\.00.*\$0\.00 held.*Resets in (29|30)d/s,
  );
});

test("providers show their queues and their keys' health", async () => {
  await open('providers');
  const answer = holdAnswers();
  const reply = here.chat(tokenOf('play'), { model: 'p/m' });
  await shows(region('p'), /In flight\s+1 of/);
  answer.open();
  await reply;
  await times(5, () => here.chat(tokenOf('play'), { model: 'down/m' }));
  await shows(region('p'), 'healthy');
  await shows(region('down'), /ejected|degraded/);
});

describe('the playground', () => {
  async function send(token, model) {
    await field('Virtual key token').fill(token);
    await field('Model').fill(model);
    await field('Message').fill('Hi');
    await field('Message').press('Control+Enter');
  }

  test.each([true, false])(
    'shows the route and the cost, and keeps no token (stream: %s)',
    async (stream) => {
      standIn.handle = (call) => call.answer(MARKUP);
      await open('playground');
      await field('Stream').setChecked(stream);
      await send(tokenOf('play'), 'smart');
      await shows(region('Reply'), /Cost\s+\$0\.00002.*Served by\s+p\/m.*Fell back from\s+down\/m/s);
      await shows(region('Reply'), MARKUP);
      await page.locator('option[value="p/m"]').waitFor({ state: 'attached' });
      await button('Show log entry').click();
      await shows(region('Route'), 'default/smart');

      const stored = await page.evaluate(() => JSON.stringify([localStorage, sessionStorage, location.href]));
      expect(stored).not.toContain(tokenOf('play'));
      await page.reload();
      expect(await field('Virtual key token').inputValue()).toBe('');
    },
  );

  test('reports a wrong token without ending the session', async () => {
    await open('playground');
    await send('unknown', 'p/m');
    await shows(page.getByRole('alert'), '401 access_not_found');
    await send(tokenOf('play'), 'p/m');
    await shows(region('Reply'), 'Hello');
  });

  test('stops a stream at the provider', async () => {
    standIn.handle = (call) => call.write(OPENING + delta('So far'));
    await open('playground');
    await send(tokenOf('play'), 'p/m');
    await shows(region('Reply'), 'So far');
    await button('Stop').click();
    await standIn.calls.at(-1).closed;
    await shows(region('Reply'), /stopped.*So far/s);
  });
});

test('follows the system theme until one is chosen', async () => {
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  await open('budgets');
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await background()).not.toBe(light);
  await button('Light theme').click();
  await page.reload();
  await button('Dark theme').waitFor();
  expect(await background()).toBe(light);
});

test.each(['overview', 'logs', 'budgets', 'providers', 'playground'])('%s fits a phone', async (route) => {
  await chat('play');
  await page.setViewportSize({ width: 375, height: 700 });
  await open(route);
  await page.locator('main :is(canvas, tbody, .meter, form)').first().waitFor();
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(375);
});

test('says when the request log is off, on an admin port of its own', async () => {
  const settings = { requestLog: { enabled: false } };
  const { adminUrl } = await startGateway([], { settings, args: ['--admin-port', await freePort()] });
  for (const name of ['Overview', 'Logs']) {
    await page.goto(`${adminUrl}/#/${name.toLowerCase()}`);
    await shows(page.getByRole('main'), new RegExp(`^${name}.*The request log is off`, 's'));
  }
});

test('a new gateway on loopback needs no login, and says what is missing', async () => {
  const { url } = await startGateway([]);
  const routes = {
    overview: 'No requests in the last 24 hours',
    logs: 'No requests here yet',
    'logs?min_cost=much': 'Could not load this',
    'logs?id=unknown': 'This request is not in the log',
    budgets: 'No budgets',
    providers: 'No providers',
    elsewhere: 'No such page',
  };
  for (const [route, name] of Object.entries(routes)) {
    await page.goto(`${url}/#/${route}`);
    await page.getByRole('heading', { name }).waitFor();
  }
});
