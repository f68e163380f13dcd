import { hash } from 'node:crypto';
import { hasStatus, type KubeClient, type KubeObject, kubePath } from '../clients/kube.ts';
import { API_VERSION, type Kind } from '../crds/schema/kinds.ts';
import type { Status } from '../crds/schema/status.ts';
import { kubeTime } from './conditions.ts';

interface Notice {
  type: 'Normal' | 'Warning';
  reason: string;
  message: string;
}

/** The name stands for `occasion`, so the API server refuses a second Event for it. */
export function eventAbout(
  kind: Kind,
  { name, namespace, uid }: KubeObject['metadata'],
  occasion: unknown[],
  notice: Notice,
) {
  const suffix = hash('sha256', JSON.stringify([uid, ...occasion])).slice(0, 16);
  const now = kubeTime(Date.now());
  return {
    metadata: { name: `${name.slice(0, 200).replace(/[-.]+$/, '')}.${suffix}`, namespace },
    involvedObject: { apiVersion: API_VERSION, kind, name, namespace, uid },
    ...notice,
    source: { component: 'weir-operator' },
    firstTimestamp: now,
    lastTimestamp: now,
    count: 1,
  };
}

export async function sendEvent(kube: KubeClient, event: KubeObject): Promise<void> {
  await kube.send('POST', kubePath('v1', 'events', event.metadata.namespace), event).catch((error) => {
    if (!hasStatus(error, 409)) throw error;
  });
}

/** States that every sound resource passes through. */
const PASSING = ['WaitingForGateways', 'TokenPending'];

function faultOf(status: Status | undefined) {
  const ready = status?.conditions?.find(({ type }) => type === 'Ready');
  return ready?.status === 'False' && !PASSING.includes(ready.reason) ? ready : undefined;
}

/** What is worth an Event in a change of status: a new fault, its end, or a new token. */
export function noticesOf(before: Status | undefined, after: Status): Notice[] {
  const [was, is] = [faultOf(before), faultOf(after)];
  const notices: Notice[] = [];
  if (is && is.message !== was?.message)
    notices.push({ type: 'Warning', reason: is.reason, message: is.message });
  if (was && !is)
    notices.push({ type: 'Normal', reason: 'Recovered', message: `${was.reason} is resolved.` });
  if (before?.mintedAt && after.mintedAt && before.mintedAt !== after.mintedAt)
    notices.push({
      type: 'Normal',
      reason: 'TokenRotated',
      message: `Secret "${after.secretName}" has a new token.`,
    });
  return notices;
}
