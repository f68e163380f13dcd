import { z } from 'zod';
import { isTimeZone } from '../calendar.ts';
import { durationMs } from '../duration.ts';
import { MAX_USER_LENGTH } from '../user-name.ts';
import {
  allowList,
  groupName,
  modelName,
  objectName,
  secretKey,
  virtualKeyRef,
  withRules,
} from './fields.ts';

export const UNITS = ['usd', 'requests', 'tokens', 'concurrent'] as const;
export type Unit = (typeof UNITS)[number];

export const FOREVER = 'forever';

const dollars = z.number().min(0).max(9_000_000);
const count = z.int().min(0).max(9e15);
const PER_HINT =
  'Write a window from 30s to 1Y, such as 1m, 12h, 1d, 1w, 1M (month), 1Q or 1Y, or write forever.';

const per = withRules(
  z
    .string()
    .max(16)
    .regex(/^([1-9][0-9]{0,4}[smh]|[1-9][0-9]{0,2}[dwMQY]|forever)$/, { error: PER_HINT, abort: true }),
  {
    cel:
      "!self.matches('^[0-9]+[smhdwMQY]$') || [int(self.substring(0, size(self) - 1)) * {'s': 1, 'm': 60, " +
      "'h': 3600, 'd': 86400, 'w': 604800, 'M': 2592000, 'Q': 7776000, 'Y': 31536000}" +
      '[self.substring(size(self) - 1)]].all(seconds, seconds >= 30 && seconds <= 31536000)',
    holds: (text) =>
      text === FOREVER || (durationMs(text) >= durationMs('30s') && durationMs(text) <= durationMs('1Y')),
    message: PER_HINT,
  },
);

const EXTRA_UNITS = ['usd', 'requests', 'tokens'] as const;

const extra = withRules(
  z.strictObject({
    usd: dollars.optional().describe('US dollars more.'),
    requests: count.optional().describe('Requests more.'),
    tokens: count.optional().describe('Tokens more.'),
    until: z.iso
      .datetime({ offset: true, error: 'Write a time with its zone, such as 2030-01-31T00:00:00Z.' })
      .describe('When the increase ends.'),
  }),
  {
    cel: `[${EXTRA_UNITS.map((unit) => `has(self.${unit})`).join(', ')}].exists_one(given, given)`,
    holds: (increase) => EXTRA_UNITS.filter((unit) => increase[unit] !== undefined).length === 1,
    message: 'Give each extra exactly one of usd, requests and tokens.',
  },
);

const user = z
  .string()
  .max(MAX_USER_LENGTH)
  .regex(
    // biome-ignore lint/suspicious/noControlCharactersInRegex: it refuses them
    /^[^\x00-\x20\x7f]([^\x00-\x1f\x7f]*[^\x00-\x20\x7f])?$/,
    'Write the user as requests name them, on one line and with no space at either end.',
  );

export const budgetLimit = withRules(
  z.strictObject({
    usd: dollars.optional().describe('US dollars per window.'),
    requests: count.optional().describe('Requests per window.'),
    tokens: count.optional().describe('Input plus output tokens per window.'),
    concurrent: count.optional().describe('Requests in progress at once.'),
    per: per
      .optional()
      .describe(
        'The window, from 30s to 1Y. Units: s, m, h, d, w, M (month), Q (quarter), Y. "forever" never resets.',
      ),
    extra: z.array(extra).max(16).optional().describe('Increases in the same unit, each until a fixed time.'),
  }),
  {
    cel: `[${UNITS.map((unit) => `has(self.${unit})`).join(', ')}].exists_one(given, given)`,
    holds: (limit) => UNITS.filter((unit) => limit[unit] !== undefined).length === 1,
    message: 'Give each limit exactly one of usd, requests, tokens and concurrent.',
  },
  {
    cel: 'has(self.per) != has(self.concurrent)',
    holds: (limit) => (limit.per === undefined) !== (limit.concurrent === undefined),
    message: 'usd, requests and tokens need a window, such as "per: 1M". concurrent takes none.',
  },
  {
    // An extra with no unit, or with several, has a message of its own.
    cel:
      '!has(self.extra) || self.extra.all(e, (!has(e.usd) && !has(e.requests) && !has(e.tokens)) || ' +
      `${EXTRA_UNITS.map((unit) => `(has(e.${unit}) && has(self.${unit}))`).join(' || ')})`,
    holds: (limit) =>
      (limit.extra ?? []).every((increase) => {
        const units = EXTRA_UNITS.filter((unit) => increase[unit] !== undefined);
        return units.length === 0 || units.some((unit) => limit[unit] !== undefined);
      }),
    message: 'Write each extra in the unit of its limit. concurrent takes none.',
  },
);

export type BudgetLimit = z.output<typeof budgetLimit>;

export const unitOf = (limit: BudgetLimit): Unit => UNITS.find((unit) => limit[unit] !== undefined) ?? 'usd';

const sameCounter = `has(a.per) == has(b.per) && (!has(a.per) || a.per == b.per) && ${UNITS.map(
  (unit) => `has(a.${unit}) == has(b.${unit})`,
).join(' && ')}`;

export const budgetFields = {
  target: z
    .strictObject({
      customer: groupName.optional().describe('Keys of this customer.'),
      team: groupName.optional().describe('Keys of this team.'),
      virtualKey: virtualKeyRef
        .optional()
        .describe('One VirtualKey: a name in the same namespace, or "namespace/name" for a tenant\'s.'),
      user: user.optional().describe('Requests that name this user.'),
      provider: objectName.optional().describe('Calls to this Provider.'),
      models: allowList(modelName)
        .optional()
        .describe('Calls to these models, by alias or upstream name, with or without "provider/".'),
    })
    .describe('The requests that it covers. All given fields must match; {} is everything.'),
  each: z
    .enum(['virtualKey', 'team', 'customer', 'user'])
    .optional()
    .describe(
      'Gives each matching key, team, customer or user an allowance of its own instead of one shared.',
    ),
  enforcement: z
    .enum(['hard', 'soft', 'observe'])
    .default('hard')
    .describe('hard holds the worst case before each call; soft charges afterwards; observe only counts.'),
  limits: withRules(z.array(budgetLimit).min(1).max(16), {
    cel: `self.all(a, self.exists_one(b, ${sameCounter}))`,
    holds: (limits) => new Set(limits.map((limit) => `${unitOf(limit)} ${limit.per}`)).size === limits.length,
    message: 'Two limits have the same unit and window. Keep the lower one.',
  }).describe('Every limit must have room for a request to pass.'),
  lowerOutputCap: z
    .boolean()
    .optional()
    .describe(
      'Set to false to refuse a request whose stated output cap does not fit, instead of lowering the cap.',
    ),
  calendarAligned: z
    .boolean()
    .default(true)
    .describe('Resets 1d, 1w, 1M, 1Q and 1Y windows with the calendar. Other windows open at first use.'),
  timeZone: withRules(z.string().max(64), {
    cel: "self.matches('^[A-Z]') && self != 'Local' && timestamp('2030-01-01T00:00:00Z').getHours(self) >= 0",
    holds: (name) => /^[A-Z]/.test(name) && isTimeZone(name),
    message: 'Write an IANA time zone, such as UTC or Asia/Tokyo.',
  })
    .default('UTC')
    .describe('The IANA time zone of the calendar.'),
  alerts: z
    .strictObject({
      at: z
        .array(z.int().min(1).max(1000))
        .min(1)
        .max(10)
        .describe('Percentages of a limit. Each is announced once per allowance and window.'),
      secretRef: z
        .strictObject({
          name: objectName.describe('A Secret in the same namespace.'),
          key: secretKey.default('url').describe('The entry that holds the URL.'),
        })
        .describe('The webhook, which gets JSON with a "text" that Slack shows, and the figures.'),
    })
    .optional()
    .describe('Calls a webhook as the limits fill up.'),
};

export const budgetSpec = z.strictObject(budgetFields);

export type BudgetSpec = z.output<typeof budgetSpec>;
