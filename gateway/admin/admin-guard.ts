import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { isIPv4 } from 'node:net';
import { GatewayError } from '../errors.ts';

export interface AdminLogin {
  username: string;
  password: string;
}

const isLoopback = (host: string) =>
  ['localhost', '::1', '[::1]'].includes(host.toLowerCase()) || (isIPv4(host) && host.startsWith('127.'));

/** Gives the check for admin routes: the login if there is one, else loopback only. */
export function adminGuard(
  login: AdminLogin | undefined,
  bindHost: string,
): (headers: IncomingHttpHeaders) => void {
  if (!login) {
    return ({ host = '' }) => {
      // The Host check stops a web page from reaching us through a name that it points at 127.0.0.1.
      if (isLoopback(bindHost) && isLoopback(host.replace(/:\d+$/, ''))) return;
      const message = 'Set WEIR_ADMIN_USERNAME and WEIR_ADMIN_PASSWORD to use admin routes beyond loopback.';
      throw new GatewayError(403, 'admin_login_not_configured', message);
    };
  }
  const expected = hash('sha256', `${login.username}:${login.password}`, 'buffer');
  return ({ authorization = '' }) => {
    const given = Buffer.from(/^Basic +(.*)$/i.exec(authorization)?.[1] ?? '', 'base64');
    if (timingSafeEqual(hash('sha256', given, 'buffer'), expected)) return;
    throw new GatewayError(
      401,
      'admin_login_required',
      'Send the admin username and password with Basic auth.',
    );
  };
}
