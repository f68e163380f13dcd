import { useLayoutEffect, useRef } from 'preact/hooks';
import type { LogEntry } from '../../../api-shapes.ts';
import { get } from '../api.ts';
import { Icon } from '../ui/icon.tsx';
import { Empty, Failure, Loading } from '../ui/states.tsx';
import { useInterval, useLoad } from '../use-load.ts';
import { EntryView } from './entry-view.tsx';

const RETRY_MS = 1000;
/** After this many tries, a request that neither the store nor the page knows is reported as missing. */
const PATIENCE = 3;

interface Props {
  id: string;
  /** What the page already has of it. The store is up to a second behind. */
  row?: LogEntry;
  onClose(): void;
}

/** A modal dialog, so the browser keeps focus inside, closes it on Escape and gives focus back. */
export function LogDetail({ id, row, onClose }: Props) {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const close = () => dialog.current?.close();

  // The live tail may push the row off the page while it is open here.
  const seen = useRef({ row, tries: 0 }).current;
  seen.row = row ?? seen.row;
  const stored = useLoad(id, (signal) => {
    seen.tries++;
    return get<LogEntry>(`api/logs/${encodeURIComponent(id)}`, signal);
  });
  const complete = stored.data && stored.data.status !== 'processing';
  const entry = complete ? stored.data : (seen.row ?? stored.data);
  const missing = stored.error?.status === 404;
  const awaited = !complete && (entry !== undefined || (missing && seen.tries < PATIENCE));
  useInterval(stored.reload, awaited ? RETRY_MS : undefined);

  function body() {
    if (entry) return <EntryView entry={entry} />;
    if (awaited || !stored.error) return <Loading />;
    if (!missing) return <Failure error={stored.error} retry={stored.reload} />;
    return (
      <Empty icon="logs" title="This request is not in the log">
        <p>It may still be running, be older than the log keeps, or be stored on another replica.</p>
      </Empty>
    );
  }

  return (
    // biome-ignore lint/a11y/useKeyWithClickEvents: the click is on the backdrop, and Escape does the same.
    <dialog
      ref={dialog}
      class="drawer"
      aria-label="Request"
      onClose={onClose}
      onClick={(event) => event.target === dialog.current && !getSelection()?.toString() && close()}
    >
      <header class="drawer-head spread">
        <h2>Request</h2>
        <button type="button" class="button square" aria-label="Close" onClick={close}>
          <Icon name="close" />
        </button>
      </header>
      <div class="drawer-body">{body()}</div>
    </dialog>
  );
}
