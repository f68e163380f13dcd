import type { IncomingHttpHeaders } from 'node:http';
import { userName } from '../../../crds/user-name.ts';
import { header, headerText } from '../../base/headers.ts';

const USER_HEADER = 'x-weir-user';

function userIn(headers: IncomingHttpHeaders, name: string): string | undefined {
  const value = header(headers, name);
  return value && userName(headerText(value));
}

/** The user that the headers name. It goes before any that the body names. */
export function headerUser(headers: IncomingHttpHeaders, userHeaders: readonly string[]): string | undefined {
  let user = userIn(headers, USER_HEADER);
  for (const name of userHeaders) user ??= userIn(headers, name);
  return user;
}
