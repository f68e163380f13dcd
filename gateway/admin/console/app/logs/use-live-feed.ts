import { useEffect, useRef, useState } from 'preact/hooks';
import type { LiveFrame } from '../../../api-shapes.ts';

export type FeedState = 'off' | 'connecting' | 'live' | 'reconnecting';

/** Frames are handed over in batches, so that a busy gateway costs a few renders a second. */
const BATCH_MS = 200;
const FIRST_RETRY_MS = 500;
const LAST_RETRY_MS = 10_000;

interface Listener {
  onFrames(frames: LiveFrame[]): void;
  /** The socket opened or closed, so frames may have been missed. */
  onGap(): void;
}

export function useLiveFeed(enabled: boolean, listener: Listener): FeedState {
  const [state, setState] = useState<FeedState>('connecting');
  const latest = useRef(listener);
  latest.current = listener;

  useEffect(() => {
    if (!enabled) return;
    const stop = new AbortController();
    const { signal } = stop;
    const batch: LiveFrame[] = [];
    let socket: WebSocket;
    let retryMs = FIRST_RETRY_MS;
    const later = (work: () => void, ms: number) => setTimeout(() => signal.aborted || work(), ms);

    function onOpen() {
      retryMs = FIRST_RETRY_MS;
      setState('live');
      latest.current.onGap();
    }
    function onMessage({ data }: MessageEvent<string>) {
      if (batch.push(JSON.parse(data)) === 1) later(() => latest.current.onFrames(batch.splice(0)), BATCH_MS);
    }
    function onClose() {
      setState('reconnecting');
      latest.current.onGap();
      later(connect, retryMs);
      retryMs = Math.min(2 * retryMs, LAST_RETRY_MS);
    }
    function connect() {
      socket = new WebSocket(new URL('ws', location.href).href.replace(/^http/, 'ws'));
      socket.addEventListener('open', onOpen, { signal });
      socket.addEventListener('message', onMessage, { signal });
      socket.addEventListener('close', onClose, { signal });
    }

    connect();
    return () => {
      stop.abort();
      socket.close();
      setState('connecting');
    };
  }, [enabled]);

  return enabled ? state : 'off';
}
