import { qualifiedName } from '../resource.ts';
import type { BudgetSpec } from '../schema/budget.ts';
import type { WebhookEntry } from '../snapshot.ts';
import type { Candidate, CompileInput } from './context.ts';
import { MAX_URL_LENGTH } from './quota.ts';

const PATH = ['spec', 'alerts', 'secretRef'];

/** `host` has a port only if that is not the scheme's own. */
export const isListed = ({ host }: URL, allowedHosts: readonly string[]) =>
  allowedHosts.some((entry) => (entry.startsWith('*.') ? host.endsWith(entry.slice(1)) : host === entry));

/** Where Budgets' alerts go. A fault here silences the alerts, and leaves the limits in force. */
export class Webhooks {
  readonly entries: WebhookEntry[] = [];
  readonly #served: ReadonlyMap<string, string>;
  readonly #allowedHosts: readonly string[] | undefined;

  constructor({ previous, alertHosts }: CompileInput) {
    this.#allowedHosts = alertHosts;
    this.#served = new Map(previous?.secrets.webhooks?.map(({ name, url }) => [name, url]));
  }

  add(budget: Candidate<'Budget'>, spec: BudgetSpec | undefined): void {
    const name = qualifiedName(budget);
    const current = spec && urlOf(budget, spec);
    if (current && budget.tenant && this.#allowedHosts && !isListed(new URL(current), this.#allowedHosts)) {
      const message =
        "No alert can be sent: the webhook's host is not in the setting alerts.allowedHosts. Ask Weir's owner to add it.";
      budget.verdict.notes.push({ path: PATH, message });
    }
    // A broken Budget's last good version stays in force, and so do its alerts.
    const url = budget.valid ? current : (this.#served.get(name) ?? current);
    if (url) this.entries.push({ name, url });
  }
}

function urlOf(budget: Candidate<'Budget'>, { alerts, limits }: BudgetSpec): string | undefined {
  if (!alerts) return undefined;
  if (limits.every(({ per }) => per === undefined)) {
    const message =
      'A concurrent limit has no window, so it sends no alerts. Add another limit, or remove this.';
    budget.verdict.notes.push({ path: ['spec', 'alerts'], message });
  }
  const { name, key } = alerts.secretRef;
  const url = budget.readSecret(alerts.secretRef, { path: PATH });
  if (url === undefined) return undefined;
  if (url.length <= MAX_URL_LENGTH && /^https?:$/.test(URL.parse(url)?.protocol ?? '')) return url;
  const message = `"${key}" in Secret "${name}" must be an https:// or http:// URL of at most ${MAX_URL_LENGTH} characters. Write it again.`;
  budget.unresolved('InvalidSecret', [...PATH, 'key'], message);
  return undefined;
}
