import { unescape as percentDecode } from 'node:querystring';
import type { Dispatcher } from 'undici';
import { isListed } from '../../../crds/compile/webhooks.ts';
import type { BudgetEntry, WebhookEntry } from '../../../crds/snapshot.ts';

export const WEBHOOK_TIMEOUT_MS = 10_000;

export interface Webhook {
  url: URL;
  allowed: boolean;
}

/** `cause` never holds any part of the URL, which is a secret. */
export interface Failure {
  cause: string;
  retryAfterMs?: number;
}

/** By Budget. A tenant must not be able to make a gateway call whatever the gateway can reach. */
export function webhooksOf(
  budgets: ReadonlyMap<string, BudgetEntry>,
  entries: readonly WebhookEntry[] | undefined,
  allowedHosts: readonly string[],
): Map<string, Webhook> {
  const webhooks = new Map<string, Webhook>();
  for (const entry of entries ?? []) {
    const [budget, url] = [budgets.get(entry.name), URL.parse(entry.url)];
    if (budget && url)
      webhooks.set(entry.name, { url, allowed: !budget.keys.namespace || isListed(url, allowedHosts) });
  }
  return webhooks;
}

/** A redirect is a failure, since it could lead to a host that is not allowed. */
export async function post(
  dispatcher: Dispatcher,
  { url, allowed }: Webhook,
  body: object,
): Promise<Failure | undefined> {
  if (!allowed) return { cause: "A tenant's webhook needs its host in the setting alerts.allowedHosts." };
  const login = (url.username || url.password) && percentDecode(`${url.username}:${url.password}`);
  try {
    const reply = await dispatcher.request({
      origin: url.origin,
      path: url.pathname + url.search,
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        ...(login && { authorization: `Basic ${Buffer.from(login).toString('base64')}` }),
      },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(WEBHOOK_TIMEOUT_MS),
    });
    await reply.body.dump().catch(() => {});
    if (reply.statusCode < 300) return undefined;
    const retryAfterMs = Number(reply.headers['retry-after']) * 1000 || undefined;
    return { cause: `The webhook answered ${reply.statusCode}.`, retryAfterMs };
  } catch (error) {
    const { code, name } = error as NodeJS.ErrnoException;
    return { cause: `The webhook did not answer: ${typeof code === 'string' ? code : name}.` };
  }
}
