import type { UpstreamCall, UpstreamListener } from '../../providers/transport.ts';
import type { OffloadedBridge } from './offloaded-bridge.ts';

/** Chunks that may wait for the worker before the provider is asked to. */
const MAX_WAITING = 8;

/** Lets the worker see each step of a reply before `listener` does, in order. */
export function throughWorker(
  bridge: OffloadedBridge,
  isStream: boolean,
  listener: UpstreamListener & { onFault(error: unknown): void },
  send: (listener: UpstreamListener) => UpstreamCall,
): UpstreamCall {
  let steps = Promise.resolve();
  let [waiting, isPaused, isOver] = [0, false, false];
  const flow = () => (isPaused || waiting > MAX_WAITING ? call.pause() : call.resume());
  function inOrder(before: () => Promise<void> | undefined, tell: () => void): void {
    if (++waiting > MAX_WAITING) flow();
    steps = steps
      .then(async () => {
        if (!isOver) await before();
        if (!isOver) tell();
        if (waiting-- === MAX_WAITING + 1) flow();
      })
      .catch((error) => listener.onFault(error));
  }

  const call = send({
    onStart: (status, headers) =>
      inOrder(
        () => (status < 300 && !isStream ? bridge.start(headers) : undefined),
        () => listener.onStart(status, headers),
      ),
    onData: (chunk) =>
      inOrder(
        () => bridge.translate(chunk),
        () => listener.onData(chunk),
      ),
    onEnd: () =>
      inOrder(
        () => bridge.translate(),
        () => listener.onEnd(),
      ),
    onError: (error) =>
      inOrder(
        () => undefined,
        () => listener.onError(error),
      ),
  });
  const setPaused = (paused: boolean) => {
    isPaused = paused;
    flow();
  };
  return {
    get sent() {
      return call.sent;
    },
    pause: () => setPaused(true),
    resume: () => setPaused(false),
    abort() {
      isOver = true;
      call.abort();
    },
  };
}
