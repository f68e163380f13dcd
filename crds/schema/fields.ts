import { z } from 'zod';

/** One check, written once for the API server (CEL) and once for files (JavaScript). */
interface Rule<T> {
  cel: string;
  holds: (value: T) => boolean;
  message: string;
}

export function withRules<S extends z.ZodType>(schema: S, ...rules: Rule<z.output<S>>[]): S {
  return rules
    .reduce((checked, rule) => checked.refine(rule.holds, rule.message), schema)
    .meta({ 'x-kubernetes-validations': rules.map(({ cel, message }) => ({ rule: cel, message })) });
}

/** A list in which no two items share a `name`. */
export function namedList<S extends z.ZodType<{ name: string }>>(item: S, maxItems: number) {
  return z
    .array(item)
    .max(maxItems)
    .check(({ value, issues }) => {
      issues.push(...duplicates(value.map(({ name }) => name)));
    })
    .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['name'] });
}

export function stringSet(item: z.ZodString, maxItems: number) {
  return z
    .array(item)
    .max(maxItems)
    .check(({ value, issues }) => {
      issues.push(...duplicates(value));
    })
    .meta({ 'x-kubernetes-list-type': 'set' });
}

function duplicates(names: string[]) {
  return names.flatMap((name, index) =>
    names.indexOf(name) === index
      ? []
      : [
          {
            code: 'custom' as const,
            input: name,
            path: [index],
            message: `"${name}" is listed twice. Remove one.`,
          },
        ],
  );
}

export function allowList(item: z.ZodString) {
  return withRules(stringSet(item, 512), {
    cel: "size(self) == 1 || !('*' in self)",
    holds: (entries) => entries.length === 1 || !entries.includes('*'),
    message: '"*" already means all. Write ["*"] alone, or list the names without it.',
  });
}

const DNS_NAME = '[a-z0-9]([-a-z0-9]*[a-z0-9])?(\\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*';
const NAME_HINT = 'lower-case letters, digits, "-" and ".", starting and ending with a letter or digit';

const matching = (pattern: string, hint: string, maxLength: number) =>
  z.string().max(maxLength).regex(new RegExp(pattern), hint);

export const objectName = matching(`^${DNS_NAME}$`, `Write a Kubernetes name: ${NAME_HINT}.`, 253);

export const objectNameOrAll = matching(
  `^(\\*|${DNS_NAME})$`,
  `Write "*" or a Kubernetes name: ${NAME_HINT}.`,
  253,
);

export const virtualKeyRef = matching(
  `^([a-z0-9]([-a-z0-9]*[a-z0-9])?/)?${DNS_NAME}$`,
  'Write a VirtualKey\'s name, or "namespace/name" for a tenant\'s key.',
  317,
);

/** A team or a customer. Any label value is one, since tenants get theirs from labels. */
export const groupName = matching(
  '^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$',
  'Write letters, digits, "-", "_" and ".", starting and ending with a letter or digit.',
  63,
);

export const MAX_MODEL_LENGTH = 512;

export const modelName = matching(
  '^[!-~]+$',
  'Write a model name in ASCII, without spaces.',
  MAX_MODEL_LENGTH,
);

export const toolName = matching('^[!-~]+$', "Write a tool's name in ASCII, without spaces.", 128);

export const headerName = matching('^[-A-Za-z0-9_]+$', 'Write a header name, such as x-tenant-id.', 128);

export const secretKey = matching('^[-._a-zA-Z0-9]+$', 'Write a key of the Secret, such as apiKey.', 253);

// No user, password or query: a base URL is published in a ConfigMap.
export const baseUrl = matching(
  '^https?://([-A-Za-z0-9_.]+|\\[[0-9A-Fa-f:.]+\\])(:[0-9]{1,5})?(/[-A-Za-z0-9_.~%:@+=,/]*)?$',
  'Write an http:// or https:// URL with no credentials or query, such as https://api.openai.com/v1.',
  2048,
);

// Bounded so that the value fits a timer.
export const shortDuration = matching(
  '^([0-9]{1,7}ms|[0-9]{1,6}s|[0-9]{1,4}m|[0-9]{1,2}h)$',
  'Write a whole number and one unit (ms, s, m, h), such as 500ms or 10m, up to 99h.',
  9,
);

export const timeout = withRules(shortDuration, {
  cel: "!self.matches('^0+[a-z]+$')",
  holds: (text) => !/^0+[a-z]+$/.test(text),
  message: 'Write a duration above zero, such as 30s.',
});

export const longDuration = matching(
  '^[0-9]{1,6}(s|m|h|d|w)$',
  'Write a whole number and one unit (s, m, h, d, w), such as 1h or 30d.',
  7,
);

export const weight = z.number().min(0).max(1_000_000);

export const OWN_HEADERS =
  '^(authorization|proxy-.*|cookie|host|connection|keep-alive|upgrade|expect|te|transfer-encoding|content-.*|accept-encoding|(x-(goog-)?)?api-key|x-amz-.*|x-bf-.*)$';

export const isOwnHeader = (name: string): boolean => new RegExp(OWN_HEADERS, 'i').test(name);

export const ADDED_HEADER_HINT =
  'Write plain header names, and none that Weir sets itself, such as Authorization.';
