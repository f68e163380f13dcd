import type { KubeClient } from '../clients/kube.ts';
import { formatAmount, formatLimit } from '../crds/allowances.ts';
import { type Allowance, STATES } from './budget-status.ts';
import type { LiveResource } from './cluster-cache.ts';
import { kubeTime } from './conditions.ts';
import { eventAbout, sendEvent } from './events.ts';
import { inParallel } from './in-parallel.ts';

const REASONS = { Warning: 'BudgetWarning', Exhausted: 'BudgetExhausted' };

export interface BudgetReading {
  budget: LiveResource;
  allowances: readonly Allowance[];
}

/** One Event per allowance and window at 80%, and one at 100%. */
export class BudgetEvents {
  readonly #kube: KubeClient;
  /** Event names. Undefined until the first reading. */
  #announced: Set<string> | undefined;

  constructor(kube: KubeClient) {
    this.#kube = kube;
  }

  async announce(readings: readonly BudgetReading[]): Promise<void> {
    const before = this.#announced;
    const announced = new Set<string>();
    const events = readings.flatMap(({ budget, allowances }) =>
      allowances.flatMap((allowance) =>
        crossed(allowance).flatMap((state) => {
          const event = eventFor(budget, allowance, state);
          const known = before ? before.has(event.metadata.name) : statusShows(budget, allowance, state);
          if (known) announced.add(event.metadata.name);
          return known ? [] : [event];
        }),
      ),
    );
    this.#announced = announced;
    await inParallel(events, async (event) => {
      await sendEvent(this.#kube, event);
      announced.add(event.metadata.name);
    });
  }
}

/** A limit of 0 is always full, which is no news. */
const crossed = ({ state, used }: Allowance) =>
  used === 0 ? [] : (['Warning', 'Exhausted'] as const).slice(0, STATES.indexOf(state));

/** After a restart, the status says what the last operator had already announced. */
function statusShows({ status }: LiveResource, { limit }: Allowance, state: keyof typeof REASONS): boolean {
  const shown = status?.limits?.find(({ unit, per }) => unit === limit.unit && per === limit.window?.per);
  return shown !== undefined && STATES.indexOf(shown.state) >= STATES.indexOf(state);
}

function eventFor({ metadata }: LiveResource, allowance: Allowance, state: keyof typeof REASONS) {
  const { limit, subject, used, percent, resetsAtMs } = allowance;
  return eventAbout('Budget', metadata, [limit, subject, resetsAtMs ?? 0, state], {
    type: 'Warning',
    reason: REASONS[state],
    message:
      `${subject ? `${subject} has used` : 'Used'} ${formatAmount(limit.unit, used)} of ${formatLimit(limit)} ` +
      `(${Math.floor(percent)}%).${resetsAtMs === undefined ? '' : ` It resets at ${kubeTime(resetsAtMs)}.`}`,
  });
}
