import { createHmac, hash, scryptSync, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIPv4 } from 'node:net';
import { BoundedMap } from '../base/bounded-map.ts';
import { GatewayError } from '../base/errors.ts';
import { header } from '../base/headers.ts';

export interface AdminLogin {
  username: string;
  password: string;
}

export interface Caller {
  headers: IncomingHttpHeaders;
  socket: { remoteAddress?: string | undefined };
}

const COOKIE = 'weir_session';
const SESSION_MS = 12 * 3_600_000;
const WRONG_LOGINS = { max: 10, perMs: 60_000 };

const isLoopback = (host: string) =>
  ['localhost', '::1', '[::1]'].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith('127.'));

const same = (a: string | Buffer, b: string) =>
  timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));

/** Decides who may use admin routes: whoever has the login if there is one, else loopback only. */
export class AdminGuard {
  readonly #login: AdminLogin | undefined;
  readonly #bindHost: string;
  readonly #wrong = new BoundedMap<string, { count: number; untilMs: number }>(10_000);
  #signingKey: Buffer | undefined;

  constructor(login: AdminLogin | undefined, bindHost: string) {
    this.#login = login;
    this.#bindHost = bindHost;
  }

  get loginRequired(): boolean {
    return this.#login !== undefined;
  }

  /** Throws unless the caller is an admin. */
  check(caller: Caller): void {
    this.checkPlace(caller);
    if (!this.#login || this.#hasSession(caller)) return;
    const basic = /^Basic +(.*)$/i.exec(caller.headers.authorization ?? '')?.[1];
    if (basic === undefined)
      throw new GatewayError(
        401,
        'admin_login_required',
        'Send the admin username and password with Basic auth.',
      );
    this.#checkLogin(caller, Buffer.from(basic, 'base64'));
  }

  /** A browser sends cookies and cached logins on behalf of any page, so other origins are refused. */
  checkPlace({ headers }: Caller): void {
    const host = headers.host ?? header(headers, ':authority') ?? '';
    const site = header(headers, 'sec-fetch-site');
    const ownHosts = [host, header(headers, 'x-forwarded-host')?.split(',')[0]].map((name) =>
      name?.trim().toLowerCase(),
    );
    const foreign = site
      ? site !== 'same-origin' && site !== 'none'
      : headers.origin !== undefined && !ownHosts.includes(URL.parse(headers.origin)?.host ?? 'null');
    if (foreign)
      throw new GatewayError(
        403,
        'origin_refused',
        'Admin routes answer only the console that this gateway serves.',
      );
    // The Host check stops a web page from reaching us through a name that it points at 127.0.0.1.
    if (this.#login || (isLoopback(this.#bindHost) && isLoopback(host.replace(/:\d+$/, '')))) return;
    const message = 'Set WEIR_ADMIN_USERNAME and WEIR_ADMIN_PASSWORD to use admin routes beyond loopback.';
    throw new GatewayError(403, 'admin_login_not_configured', message);
  }

  /** Gives the `Set-Cookie` value of a session that every replica accepts, until the password changes. */
  logIn(caller: Caller, { username, password }: AdminLogin): string | undefined {
    if (!this.#login) return undefined;
    this.#checkLogin(caller, `${username}:${password}`);
    const untilMs = String(Date.now() + SESSION_MS);
    return cookie(caller, `${untilMs}.${this.#sign(untilMs)}`, SESSION_MS);
  }

  logOut(caller: Caller): string {
    return cookie(caller, '', 0);
  }

  #checkLogin({ socket: { remoteAddress = '' } }: Caller, given: string | Buffer): void {
    const nowMs = Date.now();
    const earlier = this.#wrong.get(remoteAddress);
    const wrong =
      earlier && earlier.untilMs > nowMs ? earlier : { count: 0, untilMs: nowMs + WRONG_LOGINS.perMs };
    if (wrong.count >= WRONG_LOGINS.max)
      throw new GatewayError(429, 'too_many_logins', 'Too many wrong logins. Wait a minute.', {
        retryAfterMs: wrong.untilMs - nowMs,
      });
    if (same(given, `${this.#login?.username}:${this.#login?.password}`)) return;
    wrong.count++;
    this.#wrong.set(remoteAddress, wrong);
    throw new GatewayError(401, 'admin_login_required', 'The username or password is wrong.');
  }

  #hasSession({ headers }: Caller): boolean {
    const [, untilMs = '', signature = ''] =
      new RegExp(`(?:^|; *)${COOKIE}=(\\d+)\\.([\\w-]+)`).exec(headers.cookie ?? '') ?? [];
    return Number(untilMs) > Date.now() && same(signature, this.#sign(untilMs));
  }

  #sign(text: string): string {
    // Slow to derive, so that a stolen cookie is no quick way to guess the password.
    this.#signingKey ??= scryptSync(this.#login?.password ?? '', `weir session ${this.#login?.username}`, 32);
    return createHmac('sha256', this.#signingKey).update(text).digest('base64url');
  }
}

function cookie({ headers }: Caller, value: string, lifetimeMs: number): string {
  const secure = headers.origin?.startsWith('https:') ? '; Secure' : '';
  return `${COOKIE}=${value}; Max-Age=${lifetimeMs / 1000}; Path=/; HttpOnly; SameSite=Strict${secure}`;
}
