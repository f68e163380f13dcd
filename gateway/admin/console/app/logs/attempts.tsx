import type { LoggedAttempt } from '../../../api-shapes.ts';
import { duration, targetName, usd } from '../format.ts';
import { Badge, widthOf } from '../ui/parts.tsx';
import { toneOf } from './status.tsx';

/** Each attempt as a bar on the request's own time line. */
export function Attempts({ attempts, latencyMs }: { attempts: LoggedAttempt[]; latencyMs: number }) {
  const spanMs = Math.max(latencyMs, ...attempts.map((attempt) => attempt.started + attempt.duration));
  return (
    <ol class="attempts">
      {attempts.map((attempt, index) => {
        const { status_code, error_type, fallback_index, key, cost } = attempt;
        const tone = toneOf(status_code, Boolean(error_type) || status_code >= 400);
        const notes = [
          fallback_index > 0 ? `Fallback ${fallback_index}` : 'Primary',
          attempts[index - 1]?.fallback_index === fallback_index && 'retry',
          key ? `key ${key}` : tone !== 'good' && 'refused by Weir',
          error_type,
          cost && usd(cost),
        ];
        return (
          <li key={index}>
            <div class="spread">
              <span class="row">
                <Badge tone={tone}>{status_code}</Badge>
                {targetName(attempt)}
              </span>
              <span class="number">{duration(attempt.duration)}</span>
            </div>
            <div class={`meter timeline ${tone}`} aria-hidden="true">
              <span
                style={{
                  marginLeft: widthOf(attempt.started / spanMs),
                  width: widthOf(attempt.duration / spanMs),
                }}
              />
            </div>
            <span class="muted small">{notes.filter(Boolean).join(' · ')}</span>
          </li>
        );
      })}
    </ol>
  );
}
