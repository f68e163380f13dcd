import { createHmac, hash, randomBytes, scryptSync, timingSafeEqual } from 'node:crypto';
import { isIPv4 } from 'node:net';
import { GatewayError } from '../base/errors.ts';
import { header } from '../base/headers.ts';
import type { LoginPace } from '../stores/login-pace.ts';
import { type Caller, LoginThrottle } from './login-throttle.ts';

export interface AdminLogin {
  username: string;
  password: string;
}

const SESSION = { name: 'weir_session', lifetimeMs: 12 * 3_600_000 };
/** It grants nothing, but shows that this browser has logged in before. */
const DEVICE = { name: 'weir_device', lifetimeMs: 365 * 86_400_000 };

const isLoopback = (host: string) =>
  ['localhost', '::1', '[::1]'].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith('127.'));

const same = (a: string | Buffer, b: string) =>
  timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'));

/** Decides who may use admin routes: whoever has the login if there is one, else loopback only. */
export class AdminGuard {
  readonly #login: AdminLogin | undefined;
  readonly #bindHost: string;
  readonly #throttle: LoginThrottle;
  #signingKey: Buffer | undefined;

  constructor(login: AdminLogin | undefined, bindHost: string, pace: LoginPace) {
    this.#login = login;
    this.#bindHost = bindHost;
    this.#throttle = new LoginThrottle(pace);
  }

  get loginRequired(): boolean {
    return this.#login !== undefined;
  }

  /** Throws unless the caller is an admin. */
  async check(caller: Caller): Promise<void> {
    this.checkPlace(caller);
    if (!this.#login || this.#hasSession(caller)) return;
    const basic = basicLogin(caller);
    if (basic === undefined)
      throw new GatewayError(
        401,
        'admin_login_required',
        'Send the admin username and password with Basic auth.',
      );
    await this.#checkLogin(caller, basic);
  }

  /** For a caller who has passed `check`, and whose session may have ended since. */
  isStillAdmin(caller: Caller): boolean {
    return !this.#login || this.#hasSession(caller) || this.#isRight(basicLogin(caller) ?? '');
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

  /** Gives the `Set-Cookie` values of a session that every replica accepts, until the password changes. */
  async logIn(caller: Caller, { username, password }: AdminLogin): Promise<string[]> {
    if (!this.#login) return [];
    await this.#checkLogin(caller, `${username}:${password}`);
    const untilMs = String(Date.now() + SESSION.lifetimeMs);
    const device = this.#deviceOf(caller) ?? randomBytes(12).toString('base64url');
    return [
      cookie(caller, SESSION, `${untilMs}.${this.#sign(untilMs)}`),
      cookie(caller, DEVICE, `${device}.${this.#sign(`device 1 ${device}`)}`),
    ];
  }

  logOut(caller: Caller): string {
    return cookie(caller, { ...SESSION, lifetimeMs: 0 }, '');
  }

  async #checkLogin(caller: Caller, given: string | Buffer): Promise<void> {
    const isRight = this.#isRight(given);
    await this.#throttle.turnOf(caller, isRight, this.#deviceOf(caller));
    if (!isRight) throw new GatewayError(401, 'admin_login_required', 'The username or password is wrong.');
  }

  #isRight(given: string | Buffer): boolean {
    return same(given, `${this.#login?.username}:${this.#login?.password}`);
  }

  #hasSession(caller: Caller): boolean {
    const [untilMs, signature] = signedCookie(caller, SESSION.name);
    return Number(untilMs) > Date.now() && same(signature, this.#sign(untilMs));
  }

  #deviceOf(caller: Caller): string | undefined {
    const [device, signature] = signedCookie(caller, DEVICE.name);
    return device && same(signature, this.#sign(`device 1 ${device}`)) ? device : undefined;
  }

  #sign(text: string): string {
    // Slow to derive, so that a stolen cookie is no quick way to guess the password.
    this.#signingKey ??= scryptSync(this.#login?.password ?? '', `weir session ${this.#login?.username}`, 32);
    return createHmac('sha256', this.#signingKey).update(text).digest('base64url');
  }
}

function basicLogin({ headers }: Caller): Buffer | undefined {
  const encoded = /^Basic +(.*)$/i.exec(headers.authorization ?? '')?.[1];
  return encoded === undefined ? undefined : Buffer.from(encoded, 'base64');
}

function signedCookie({ headers }: Caller, name: string): [value: string, signature: string] {
  const [, value = '', signature = ''] =
    new RegExp(`(?:^|; *)${name}=([\\w-]+)\\.([\\w-]+)`).exec(headers.cookie ?? '') ?? [];
  return [value, signature];
}

function cookie({ headers }: Caller, { name, lifetimeMs }: typeof SESSION, value: string): string {
  const secure = headers.origin?.startsWith('https:') ? '; Secure' : '';
  return `${name}=${value}; Max-Age=${lifetimeMs / 1000}; Path=/; HttpOnly; SameSite=Strict${secure}`;
}
