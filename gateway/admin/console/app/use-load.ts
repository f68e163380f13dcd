import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import { type ApiError, asApiError } from './api.ts';

export interface Loaded<T> {
  data?: T;
  error?: ApiError;
  /** `data` belongs to an earlier key. It stays so that the page does not flash. */
  stale: boolean;
  /** Does nothing while a load is under way, so a slow store is not asked again and again. */
  reload(): void;
}

/** Loads whenever `key` changes, and every `everyMs` while the tab is visible. */
export function useLoad<T>(
  key: string,
  load: (signal: AbortSignal) => Promise<T>,
  everyMs?: number,
): Loaded<T> {
  const [state, setState] = useState<{ key?: string; data?: T; error?: ApiError }>({});
  const latest = useRef({ load, run() {} });
  latest.current.load = load;

  useEffect(() => {
    const abort = new AbortController();
    let busy = false;
    latest.current.run = async () => {
      if (busy) return;
      busy = true;
      try {
        const data = await latest.current.load(abort.signal);
        if (!abort.signal.aborted) setState({ key, data });
      } catch (error) {
        if (abort.signal.aborted) return;
        setState((old) => ({ key, data: old.key === key ? old.data : undefined, error: asApiError(error) }));
      }
      busy = false;
    };
    latest.current.run();
    return () => abort.abort();
  }, [key]);

  const reload = useCallback(() => latest.current.run(), []);
  useInterval(reload, everyMs);
  const stale = state.key !== key;
  return { data: state.data, error: stale ? undefined : state.error, stale, reload };
}

/** Skips its turns while the tab is hidden. */
export function useInterval(tick: () => void, everyMs: number | undefined): void {
  const latest = useRef(tick);
  latest.current = tick;
  useEffect(() => {
    if (everyMs === undefined) return;
    const timer = setInterval(() => document.hidden || latest.current(), everyMs);
    return () => clearInterval(timer);
  }, [everyMs]);
}
