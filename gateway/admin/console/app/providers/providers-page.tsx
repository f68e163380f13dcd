import type { ProviderKeyView, ProviderView } from '../../../api-shapes.ts';
import { get } from '../api.ts';
import { count, decimal, duration, NONE, percent } from '../format.ts';
import { hrefOf } from '../route.ts';
import { Badge, Card, Meter, Page, type Tone } from '../ui/parts.tsx';
import { Empty, WhenLoaded } from '../ui/states.tsx';
import { useLoad } from '../use-load.ts';

const REFRESH_MS = 3000;

const STATES: Record<ProviderKeyView['state'], { tone: Tone; meaning: string }> = {
  idle: { tone: 'neutral', meaning: 'This replica has not used it yet' },
  healthy: { tone: 'good', meaning: 'Its recent calls went well' },
  degraded: { tone: 'warn', meaning: 'Errors or slow answers have lowered its weight' },
  resting: { tone: 'warn', meaning: 'The provider asked Weir to wait' },
  ejected: { tone: 'bad', meaning: 'Taken out after several failures in a row' },
};

export function ProvidersPage({ replica }: { replica: string }) {
  const loaded = useLoad(
    'providers',
    (signal) => get<{ providers: ProviderView[] }>('api/providers', signal),
    REFRESH_MS,
  );
  return (
    <Page
      title="Providers"
      about={`Key health, live weights and queues, as the replica ${replica} sees them.`}
    >
      <WhenLoaded from={loaded}>
        {({ providers }) =>
          providers.length === 0 ? (
            <Empty icon="providers" title="No providers">
              <p>
                Apply a <code>Provider</code> and a <code>ProviderKey</code>, and they appear here.
              </p>
            </Empty>
          ) : (
            providers.map((provider) => <Provider key={provider.name} {...provider} />)
          )
        }
      </WhenLoaded>
    </Page>
  );
}

function Provider({ name, type, models, queue, keys }: ProviderView) {
  const aside = (
    <>
      {queue.dropped > 0 && <Badge tone="warn">{count(queue.dropped)} dropped</Badge>}
      <Badge>{type}</Badge>
      <a href={hrefOf('logs', { providers: name })}>Requests</a>
    </>
  );
  return (
    <Card title={name} aside={aside}>
      <div class="card-body queue">
        <Gauge label="In flight" value={queue.active} max={queue.concurrency} />
        <Gauge label="Waiting" value={queue.waiting} max={queue.size} />
        {models.length > 0 && <p class="muted small">Declared models: {models.join(', ')}</p>}
      </div>
      {keys.length === 0 ? (
        <p class="card-body muted">No ProviderKey names this provider.</p>
      ) : (
        <div class="scroll">
          <table class="keys">
            <thead>
              <tr>
                <th>Key</th>
                <th>Health</th>
                <th>Live weight</th>
                <th class="number">Errors</th>
                <th class="number">Latency</th>
                <th>Models</th>
              </tr>
            </thead>
            <tbody>
              {keys.map((key) => (
                <KeyRow key={key.name} {...key} />
              ))}
            </tbody>
          </table>
        </div>
      )}
    </Card>
  );
}

const Gauge = ({ label, value, max }: { label: string; value: number; max: number }) => (
  <div class="allowance">
    <div class="spread">
      <span>{label}</span>
      <span class="number">
        <strong>{count(value)}</strong> <span class="muted">of {count(max)}</span>
      </span>
    </div>
    <Meter share={value / max} tone={value >= max ? 'warn' : 'info'} />
  </div>
);

function KeyRow(key: ProviderKeyView) {
  const { tone, meaning } = STATES[key.state];
  const allowed = key.models.includes('*') ? 'All' : key.models.join(', ') || 'None';
  const models = key.blocked_models?.length ? `${allowed}, except ${key.blocked_models.join(', ')}` : allowed;
  return (
    <tr>
      <th scope="row">
        <div class="clip">{key.name}</div>
        <div class="muted small clip" title={key.base_url}>
          {[key.base_url, `login: ${key.login}`].filter(Boolean).join(' · ')}
        </div>
      </th>
      <td title={meaning}>
        <Badge tone={tone}>{key.state}</Badge>
      </td>
      <td>
        <div class="weight">
          <Meter share={key.live_weight / key.weight} tone={tone} />
          <span>
            {decimal(key.live_weight)} <span class="muted">of {decimal(key.weight)}</span>
          </span>
        </div>
      </td>
      <td class="number">{key.state === 'idle' ? NONE : percent(key.error_rate)}</td>
      <td class="number">{key.latency === undefined ? NONE : duration(key.latency)}</td>
      <td class="clip" title={models}>
        {models}
      </td>
    </tr>
  );
}
