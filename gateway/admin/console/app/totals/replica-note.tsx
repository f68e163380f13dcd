import type { TotalsPage } from '../../../api-shapes.ts';

export const ReplicaNote = ({ scope }: { scope: TotalsPage['scope'] | undefined }) =>
  scope === 'replica' ? (
    <p class="muted small">
      These figures are in SQLite, so they cover only this gateway. With several replicas, use PostgreSQL.
    </p>
  ) : null;
