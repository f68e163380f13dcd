import { adminGuard } from './admin-guard.ts';

test.each(['0.0.0.0', '::', '10.0.0.5'])(
  'without a login, a gateway bound to %s has no admin routes',
  (bind) => {
    expect(() => adminGuard(undefined, bind)({ host: 'localhost' })).toThrow('WEIR_ADMIN_USERNAME');
  },
);
