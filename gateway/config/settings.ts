import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { durationMs } from '../../crds/duration.ts';
import {
  headerName,
  isOwnHeader,
  longDuration,
  modelName,
  shortDuration,
  timeout,
} from '../../crds/schema/fields.ts';
import { parseFields } from '../../crds/schema/parse-fields.ts';
import { describeAt, InputError, readYamlFile } from './yaml-file.ts';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;

const MAX_TIMER_MS = 24 * 86_400_000;
const CREDENTIAL_HEADER = /^((proxy-)?authorization|cookie|x-bf-vk|(x-(goog-)?)?api-key)$/;

const lowerCaseHeader = headerName.transform((name) => name.toLowerCase());
const milliseconds = (byDefault: string) => timeout.default(byDefault).transform(durationMs);

const lifetime = (byDefault: string) =>
  longDuration
    .default(byDefault)
    .transform(durationMs)
    .refine((ms) => ms > 0, 'Write a duration above zero.');
const megabytes = (byDefault: number) => z.number().min(0.001).max(100_000).default(byDefault);

/** Durations come out in milliseconds. */
export const settingsSchema = z.strictObject({
  version: z.literal(1).default(1),
  logging: z.strictObject({ level: z.enum(LOG_LEVELS).default('info') }).prefault({}),
  requests: z
    .strictObject({
      maxBodyMegabytes: z.number().min(0.001).max(400).default(100),
      maxUploadMegabytes: z.number().min(0.001).max(10_000).default(512),
      mainThreadKilobytes: z.number().min(0).max(4096).default(2048),
      minBodyRate: z
        .strictObject({ kilobytes: z.number().min(0).max(100_000).default(64), per: milliseconds('15s') })
        .prefault({}),
      requiredHeaders: z.array(lowerCaseHeader).default([]),
      forwardHeaders: z
        .array(
          lowerCaseHeader.refine((name) => !isOwnHeader(name), 'Weir sets this header itself. Remove it.'),
        )
        .default([]),
      userHeaders: z
        .array(
          lowerCaseHeader.refine(
            (name) => !CREDENTIAL_HEADER.test(name),
            'This header holds a credential, and users are logged. Remove it.',
          ),
        )
        .max(16)
        .default([]),
      maxUsersPerKey: z.int().min(1).max(10_000_000).default(200_000),
      sendBackCost: z.boolean().default(true),
      streamKeepAlive: milliseconds('15s'),
      stateLifetime: lifetime('30d'),
      maxStoredMegabytesPerKey: megabytes(32),
    })
    .prefault({}),
  overload: z
    .strictObject({
      maxRequestsInFlight: z.int().min(1).max(1_000_000).default(12_000),
      maxBodyMegabytesInFlight: megabytes(128),
      maxDiskMegabytesInFlight: megabytes(4096),
      maxDelay: milliseconds('250ms'),
    })
    .prefault({}),
  compat: z
    .strictObject({
      convertTextToChat: z.boolean().default(false),
      convertChatToResponses: z.boolean().default(false),
      dropParams: z.boolean().default(false),
    })
    .prefault({}),
  ledger: z
    .strictObject({
      failClosed: z.boolean().default(false),
      timeout: milliseconds('1s'),
      maxWait: shortDuration.default('5s').transform(durationMs),
      holdLifetime: milliseconds('60s').refine((ms) => ms >= 1000, 'Write at least 1s.'),
      defaultOutputCap: z.int().min(1).max(10_000_000).default(4096),
    })
    .prefault({}),
  catalog: z
    .strictObject({
      url: z
        .string()
        .max(2048)
        .refine(
          (url) => /^(https?|file):$/.test(URL.parse(url)?.protocol ?? ''),
          'Write an https://, http:// or file:// URL.',
        )
        .optional(),
      refresh: lifetime('24h').refine((ms) => ms <= MAX_TIMER_MS, 'Write at most 24d.'),
    })
    .prefault({}),
  jobs: z
    .strictObject({ pollInterval: milliseconds('30s').refine((ms) => ms <= 600_000, 'Write at most 10m.') })
    .prefault({}),
  async: z.strictObject({ resultLifetime: lifetime('1h'), maxMegabytes: megabytes(128) }).prefault({}),
  billing: z.strictObject({ lifetime: lifetime('1h'), maxMegabytesPerKey: megabytes(64) }).prefault({}),
  alerts: z
    .strictObject({
      allowedHosts: z
        .array(
          z
            .string()
            .regex(
              /^((\*\.)?[-a-z0-9_.]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?$/,
              'Write a host in lower case, such as hooks.slack.com, *.example.com or alerts.internal:8443.',
            ),
        )
        .default([]),
    })
    .prefault({}),
  requestLog: z
    .strictObject({
      enabled: z.boolean().default(true),
      content: z.boolean().default(false),
      contentOverride: z.boolean().default(false),
      maxContentKilobytes: z.int().min(1).max(10_240).default(256),
      retention: lifetime('30d'),
      maxRows: z.int().min(1).max(1_000_000_000).default(5_000_000),
      bufferMegabytes: megabytes(32),
    })
    .prefault({}),
  totals: z.strictObject({ enabled: z.boolean().default(true), retention: lifetime('800d') }).prefault({}),
  metrics: z
    .strictObject({
      maxSeries: z.int().min(1).max(1_000_000).default(2000),
      dimensions: z
        .array(z.string().regex(/^[a-z][a-z0-9-]{0,63}$/, 'Write the name after "x-bf-dim-", in lower case.'))
        .max(8)
        .default([]),
    })
    .prefault({}),
  cache: z
    .strictObject({
      enabled: z.boolean().default(false),
      defaultKey: z.string().min(1).max(256).optional(),
      ttl: lifetime('5m'),
      maxMegabytes: megabytes(64),
      maxEntryKilobytes: z.int().min(1).max(16_384).default(1024),
      semantic: z
        .strictObject({
          model: modelName,
          dimensions: z.int().min(2).max(8192).optional(),
          threshold: z.number().min(0).max(1).default(0.8),
          maxMessages: z.int().min(1).max(1000).default(3),
        })
        .optional(),
    })
    .prefault({}),
  mcp: z
    .strictObject({
      injectTools: z.boolean().default(true),
      maxDepth: z.int().min(1).max(100).default(10),
      listLifetime: milliseconds('30s'),
    })
    .prefault({}),
  plugins: z
    .array(
      z.strictObject({ module: z.string().min(1), config: z.record(z.string(), z.unknown()).default({}) }),
    )
    .max(32)
    .default([]),
  shutdown: z
    .strictObject({ delay: shortDuration.transform(durationMs).optional(), timeout: milliseconds('10m') })
    .prefault({}),
});

export type Settings = z.output<typeof settingsSchema>;

export function readSettings(path: string | undefined): Settings {
  const [document, second] = path === undefined ? [] : readYamlFile(path);
  if (!document) return settingsSchema.parse({});
  if (second)
    throw new InputError([
      `${second.locate([])}: The settings file holds one document. Merge this into the first.`,
    ]);
  const parsed = parseFields(settingsSchema, document.value);
  if (!parsed.ok) throw new InputError(parsed.problems.map((problem) => describeAt(document, problem)));
  for (const plugin of parsed.value.plugins)
    if (!plugin.module.startsWith('weir:')) plugin.module = resolve(dirname(path ?? ''), plugin.module);
  return parsed.value;
}
