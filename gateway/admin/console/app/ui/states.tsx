import type { ComponentChildren } from 'preact';
import type { ApiError } from '../api.ts';
import type { Loaded } from '../use-load.ts';
import { Icon, type IconName } from './icon.tsx';

export const Empty = (props: { icon: IconName; title: string; children: ComponentChildren }) => (
  <div class="state">
    <Icon name={props.icon} />
    <h2>{props.title}</h2>
    {props.children}
  </div>
);

export const Loading = () => (
  <div class="state loading" role="status">
    <span class="spinner" />
    <p>Loading…</p>
  </div>
);

export const Notice = ({ tone, children }: { tone: 'warn' | 'bad'; children: ComponentChildren }) => (
  <div class={`notice ${tone}`} role={tone === 'bad' ? 'alert' : 'status'}>
    <Icon name="alert" />
    <div>{children}</div>
  </div>
);

export const LogIsOff = () => (
  <Empty icon="logs" title="The request log is off">
    <p>
      This page reads it. Set <code>requestLog.enabled</code> in the settings file.
    </p>
  </Empty>
);

export function Failure({ error, retry }: { error: ApiError; retry(): void }) {
  if (error.type === 'request_log_off') return <LogIsOff />;
  if (error.type === 'totals_off')
    return (
      <Empty icon="totals" title="The daily totals are off">
        <p>
          This page reads them. Set <code>totals.enabled</code> in the settings file.
        </p>
      </Empty>
    );
  return (
    <div class="state failed" role="alert">
      <Icon name="alert" />
      <h2>Could not load this</h2>
      <p>{error.message}</p>
      <button type="button" class="button" onClick={retry}>
        Try again
      </button>
    </div>
  );
}

/** Shows the data once there is some. If a refresh fails, the last data stays, under a warning. */
export function WhenLoaded<T>({ from, children }: { from: Loaded<T>; children(data: T): ComponentChildren }) {
  const { data, error, stale, reload } = from;
  if (data === undefined) return error ? <Failure error={error} retry={reload} /> : <Loading />;
  return (
    <div class="stack" aria-busy={stale}>
      {error && <Notice tone="warn">This may be out of date. {error.message}</Notice>}
      {children(data)}
    </div>
  );
}
