import { hash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { GatewayError } from '../base/errors.ts';
import { header } from '../base/headers.ts';
import { type Lane, type LoginPace, MAX_LOGIN_WAIT_MS } from '../stores/login-pace.ts';

export interface Caller {
  headers: IncomingHttpHeaders;
  socket: { remoteAddress?: string | undefined };
}

/** Each takes at once all that the one before lets wait, so that one guesser delays nobody in a lane that they share. */
const PACES = {
  client: { burst: 5, intervalMs: 1000 },
  address: { burst: 16, intervalMs: 500 },
  everyone: { burst: 40, intervalMs: 200 },
};
/** Where `kubectl port-forward` comes from, which leaves a way in while many addresses guess. */
const OWN_HOST = ['127.0.0.1', '::1', '::ffff:127.0.0.1'];

const digest = (...parts: (string | undefined)[]) =>
  hash('sha256', JSON.stringify(parts), 'base64url').slice(0, 22);

const ownLane = (name: string): Lane => ({ name, ...PACES.client });

/** Slows logins after wrong ones. Whoever has logged in before has a lane that strangers do not share. */
export class LoginThrottle {
  readonly #pace: LoginPace;
  /** Those on which the last login was right. */
  readonly #provenSockets = new WeakSet<Caller['socket']>();

  constructor(pace: LoginPace) {
    this.#pace = pace;
  }

  /** Ends when the caller may learn whether the login `isRight`. Throws if that is too far off. */
  async turnOf({ headers, socket }: Caller, isRight: boolean, device: string | undefined): Promise<void> {
    const { remoteAddress = '' } = socket;
    // A proxy appends the address that it saw. Without one this is forged, and the address's own lane holds.
    const forwardedFor = header(headers, 'x-forwarded-for')?.split(',').at(-1)?.trim();
    const client = digest(remoteAddress, forwardedFor, header(headers, 'user-agent'));
    // A proxy's connections carry anyone's requests.
    const isProven = this.#provenSockets.has(socket) && forwardedFor === undefined;
    if (!isRight) this.#provenSockets.delete(socket);

    const trusted = device ? `device:${device}` : isProven && `connections:${digest(remoteAddress)}`;
    const waitMs = await this.#pace.waitMs(
      trusted
        ? { isRight, client, lanes: [ownLane(trusted)] }
        : {
            isRight,
            client,
            lanes: strangerLanes(remoteAddress, forwardedFor),
            knownLane: ownLane(`known:${client}`),
          },
    );
    if (waitMs > MAX_LOGIN_WAIT_MS)
      throw new GatewayError(429, 'too_many_logins', 'Too many wrong logins. Retry in a few seconds.', {
        retryAfterMs: waitMs,
      });
    if (waitMs > 0) await new Promise((resolve) => setTimeout(resolve, waitMs));
    if (isRight) this.#provenSockets.add(socket);
  }
}

const strangerLanes = (address: string, forwardedFor: string | undefined): Lane[] => [
  ownLane(`source:${digest(address, forwardedFor)}`),
  { name: `address:${digest(address)}`, ...PACES.address },
  ...(OWN_HOST.includes(address) ? [] : [{ name: 'everyone', ...PACES.everyone }]),
];
