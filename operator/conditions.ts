import type { Problem, Verdict } from '../crds/resource.ts';
import { formatProblem } from '../crds/schema/parse-fields.ts';
import type { Condition } from '../crds/schema/status.ts';

type Finding = Pick<Condition, 'status' | 'reason' | 'message'>;

/** How far a sound resource has come on its way to the gateways. */
export type Rollout =
  | { state: 'Loaded' | 'Published' | 'WaitingForGateways' }
  | { state: 'PublishFailed' | 'GatewaysUnknown'; cause: string };

const MAX_LISTED_PROBLEMS = 10;

export const kubeTime = (ms: number): string =>
  new Date(Math.ceil(ms / 1000) * 1000).toISOString().replace('.000', '');

/** `existing` supplies the transition time of each condition whose status stays the same. */
export function conditionsFor(
  verdict: Verdict,
  rollout: Rollout,
  generation: number,
  existing: readonly Condition[],
  nowMs: number,
): Condition[] {
  const invalid = failure(verdict.invalid);
  const unresolved = failure(verdict.unresolved);
  const notes = verdict.notes.map((note) => ` ${formatProblem(note)}`).join('');
  const findings: Record<string, Finding> = {
    Accepted: invalid ?? { status: 'True', reason: 'Accepted', message: `The spec is valid.${notes}` },
    ResolvedRefs:
      unresolved ??
      (invalid
        ? { status: 'Unknown', reason: 'NotAccepted', message: 'Fix what Accepted reports first.' }
        : { status: 'True', reason: 'ResolvedRefs', message: 'Everything that it names exists.' }),
    Ready: invalid ?? unresolved ?? readiness(rollout),
  };
  return Object.entries(findings).map(([type, finding]) => {
    const unchanged = existing.find(
      (condition) => condition.type === type && condition.status === finding.status,
    );
    const lastTransitionTime = unchanged?.lastTransitionTime ?? kubeTime(nowMs - 999);
    return { type, ...finding, observedGeneration: generation, lastTransitionTime };
  });
}

function failure(problems: readonly Problem[]): Finding | undefined {
  const [first] = problems;
  if (!first) return undefined;
  const more =
    problems.length > MAX_LISTED_PROBLEMS ? ` And ${problems.length - MAX_LISTED_PROBLEMS} more.` : '';
  const message = problems.slice(0, MAX_LISTED_PROBLEMS).map(formatProblem).join(' ') + more;
  return { status: 'False', reason: first.reason, message };
}

function readiness(rollout: Rollout): Finding {
  const reason = rollout.state;
  switch (rollout.state) {
    case 'Loaded':
      return { status: 'True', reason, message: 'Every serving gateway has loaded this generation.' };
    case 'Published':
      return {
        status: 'True',
        reason,
        message: 'Published. Give the operator --redis to wait for the gateways too.',
      };
    case 'WaitingForGateways':
      return {
        status: 'False',
        reason,
        message: "Published, but a gateway has not loaded it. See the gateways' logs.",
      };
    case 'PublishFailed':
      return { status: 'False', reason, message: `The snapshot could not be published: ${rollout.cause}` };
    case 'GatewaysUnknown':
      return {
        status: 'Unknown',
        reason,
        message: `Published, but Redis cannot say who has loaded it: ${rollout.cause}`,
      };
  }
}
