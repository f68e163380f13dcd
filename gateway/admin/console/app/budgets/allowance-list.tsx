import { useState } from 'preact/hooks';
import type { AllowancePage } from '../../../api-shapes.ts';
import { get } from '../api.ts';
import { plural } from '../format.ts';
import { searchOf } from '../route.ts';
import { Input } from '../ui/fields.tsx';
import { Pager } from '../ui/pager.tsx';
import { WhenLoaded } from '../ui/states.tsx';
import { useLoad } from '../use-load.ts';
import { Allowance } from './allowance.tsx';
import type { Limit } from './pace.ts';

const REFRESH_MS = 3000;
const PAGE_SIZE = 10;
const UNNAMED = '(none)';

interface Props {
  /** `namespace/name`. */
  budget: string;
  limit: Limit;
}

/** Loads nothing until it is opened. */
export function AllowanceList({ budget, limit }: Props) {
  const [open, setOpen] = useState(false);
  return (
    <details class="allowances" onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary class="clip">
        Fullest of {plural(limit.allowanceCount ?? 0, 'allowance')}: {limit.subject || UNNAMED}
      </summary>
      {open && <Pages budget={budget} limit={limit} />}
    </details>
  );
}

function Pages({ budget, limit }: Props) {
  const [{ subject, offset }, setView] = useState({ subject: '', offset: 0 });
  const query = {
    unit: limit.unit,
    per: limit.per ?? '',
    subject,
    limit: `${PAGE_SIZE}`,
    offset: `${offset}`,
  };
  const path = `api/budgets/${budget}/allowances${searchOf(query)}`;
  const page = useLoad(path, (signal) => get<AllowancePage>(path, signal), REFRESH_MS);
  return (
    <>
      {(limit.allowanceCount ?? 0) > PAGE_SIZE && (
        <Input
          label="Find"
          placeholder="A whole name"
          value={subject}
          onChange={(subject) => setView({ subject, offset: 0 })}
        />
      )}
      <WhenLoaded from={page}>
        {({ allowances, pagination }) => (
          <div>
            {allowances.map((one) => (
              <Allowance key={one.subject} label={one.subject || UNNAMED} limit={limit} allowance={one} />
            ))}
            {allowances.length === 0 && <p class="muted small">No such allowance.</p>}
            {(offset > 0 || pagination.total_count > PAGE_SIZE) && (
              <Pager
                of="allowances"
                {...pagination}
                shown={allowances.length}
                onMove={(offset) => setView({ subject, offset })}
              />
            )}
          </div>
        )}
      </WhenLoaded>
    </>
  );
}
