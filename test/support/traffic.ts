import { setTimeout as sleep } from 'node:timers/promises';
import { budget, grant, keyWithToken, providerAt, tokenOf } from './resources.ts';
import { onCleanup } from './sandbox.ts';
import { delta, OPENING, startStandIn } from './stand-in.ts';
import { eventually, sum, times, until } from './wait.ts';
import { MESSAGES, nanoUsd } from './weir.ts';

/** Traffic for faults to happen under, and a provider that keeps its own count of it. */

/** The keys, each under a Budget with the enforcement that is its name. */
const KEYS = ['hard', 'soft'];
const CALLERS = 8;
const MOST_TOKENS = 7;
// A token is four bytes here, as in Weir's estimates, so that even a broken call has one right price.
const BODY_BYTES = 200;
const INPUT_TOKENS = BODY_BYTES / 4;
export const TOKEN = 'word';
export const costOf = (outputTokens) => INPUT_TOKENS * 1000 + outputTokens * 2000;
/** No batch can hold more, while every caller waits for its last charge. */
export const ONE_CALL_EACH = CALLERS * costOf(MOST_TOKENS);
/** A request that takes longer has hung. */
const TIMEOUT_MS = 40_000;

/** A busy test machine must not pass for an outage of the ledger. */
export const PATIENT = { ledger: { timeout: '20s' } };

let meters = 0;

export async function startMeter() {
  const suffix = ++meters;
  /** One for each call that has been billed at least its input. */
  const bills = new Set();
  const scripts = new Map();
  let requests = 0;

  const standIn = await startStandIn((call) => {
    standIn.calls.length = 0;
    if (call.method === 'GET') return call.fail(404);
    const { user } = call.body;
    const bill = { key: user.split('-')[0], outputTokens: 0, user };
    const usage = () => ({ prompt_tokens: INPUT_TOKENS, completion_tokens: bill.outputTokens });
    const metered = {
      ...call,
      /** Bills the input and this many more tokens. */
      produce(tokens) {
        bills.add(bill);
        bill.outputTokens += tokens;
      },
      say(tokens = 1) {
        const opening = bills.has(bill) ? '' : OPENING;
        metered.produce(tokens);
        return call.write(opening + delta(TOKEN.repeat(tokens)));
      },
      end: () => (call.body.stream ? call.finish(usage()) : call.answer('Hello', usage())),
    };
    return (scripts.get(user) ?? answerWell)(metered);
  });

  async function answerWell(call) {
    for (let left = 1 + (bills.size % MOST_TOKENS); left > 0; left--) {
      call.body.stream ? call.say() : call.produce(1);
      await sleep(10);
    }
    call.end();
  }

  const meter = {
    /** Traffic goes to the provider "p". "q" is the same server, with `providerSpec`. */
    objects: (providerSpec = {}) => [
      providerAt('p', standIn.url),
      providerAt('q', standIn.url, providerSpec),
      KEYS.map((name) => [
        keyWithToken(name, { providers: [grant('*')] }),
        budget(`${name}-${suffix}`, {
          target: { virtualKey: name },
          enforcement: name,
          limits: [
            { usd: 1000, per: '30d' },
            { tokens: 1e9, per: '30d' },
            { requests: 1e6, per: '30d' },
            { concurrent: 1000 },
          ],
        }),
      ]),
    ],
    /** A request's body. `script` answers it in place of a sound provider. */
    request(key, { script = undefined, ...fields } = {}) {
      const user = `${key}-${suffix}-${requests++}`;
      if (script) scripts.set(user, script);
      const body = JSON.stringify({ model: 'p/m', messages: MESSAGES, user, ...fields });
      return { user, body: body.padEnd(BODY_BYTES) };
    },
    billed(chooses = (_bill) => true) {
      const chosen = [...bills].filter(chooses);
      return {
        nanoUsd: sum(chosen.map(({ outputTokens }) => costOf(outputTokens))),
        tokens: sum(chosen.map(({ outputTokens }) => INPUT_TOKENS + outputTokens)),
        requests: chosen.length,
      };
    },
    async ledger(gateway, key) {
      const [usd, tokens, requests, concurrent] = await gateway.limits(`${key}-${suffix}`);
      return {
        nanoUsd: nanoUsd(usd.used),
        tokens: tokens.used,
        requests: requests.used,
        held: [usd.held, tokens.held, concurrent.held],
      };
    },
    /** The ledger has exactly what the provider counted, and holds nothing. */
    expectExact: (gateway) =>
      eventually(async () => {
        for (const key of KEYS)
          expect(await meter.ledger(gateway, key)).toEqual({
            ...meter.billed((bill) => bill.key === key),
            held: [0, 0, 0],
          });
      }),
    /** The ledger holds nothing, has nothing twice, and lacks at most `mostLost(key)` nano-USD. */
    expectNear: (gateway, mostLost) =>
      eventually(async () => {
        for (const key of KEYS) {
          const [ledger, billed] = [
            await meter.ledger(gateway, key),
            meter.billed((bill) => bill.key === key),
          ];
          expect(ledger.held).toEqual([0, 0, 0]);
          expect(ledger.tokens).toBeLessThanOrEqual(billed.tokens);
          expect(ledger.nanoUsd).toBeLessThanOrEqual(billed.nanoUsd);
          expect(ledger.nanoUsd).toBeGreaterThanOrEqual(billed.nanoUsd - mostLost(key));
        }
      }),
  };
  return meter;
}

/** Callers who send streams and whole requests, with both keys, to each of `gateways` in turn. */
export function startTraffic(meter, gateways) {
  /** `outcome` is "ok", the type of an error, "cut" for a connection that failed, or "hung". */
  const replies = [];
  let running = true;

  async function ask(gateway, key, stream) {
    const { user, body } = meter.request(key, { stream });
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const outcome = await gateway.chat(tokenOf(key), body, { signal }).then(
      ({ status, body, events, done }) =>
        status === 200 && (!stream || done) ? 'ok' : (body?.type ?? events.at(-1).error.type),
      () => (signal.aborted ? 'hung' : 'cut'),
    );
    replies.push({ user, key, outcome, gateway });
    if (outcome !== 'ok') await sleep(25);
  }
  const callers = times(CALLERS, async (caller) => {
    for (let round = caller >> 1; running; round++)
      await ask(gateways[(round >> 1) % gateways.length], KEYS[caller % 2], round % 2 === 0);
  });

  const traffic = {
    replies,
    /** Waits for `count` more replies of this outcome, for each of the keys. */
    async sees(outcome, count, keys = KEYS) {
      const from = replies.length;
      const seen = (key) => replies.slice(from).filter((one) => one.key === key && one.outcome === outcome);
      await until(() => keys.every((key) => seen(key).length >= count), TIMEOUT_MS);
    },
    flows: (count = 20) => traffic.sees('ok', count),
    /** Lets open requests end, and checks that each went well or failed in one of these ways. */
    async stop(...allowed) {
      running = false;
      await callers;
      const outcomes = new Set(replies.map(({ outcome }) => outcome));
      expect([...outcomes].filter((outcome) => !allowed.includes(outcome))).toEqual(['ok']);
    },
  };
  onCleanup(() => {
    running = false;
  });
  return traffic;
}
