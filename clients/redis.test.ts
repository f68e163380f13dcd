import { parseRedisUrl } from './redis.ts';

test.each([
  ['redis://cache', { mode: 'standalone', hosts: [{ host: 'cache', port: 6379 }], db: 0, tls: undefined }],
  [
    'rediss://app:p%40ss:w/rd@[::1]:7000/3',
    { username: 'app', password: 'p@ss:w/rd', hosts: [{ host: '::1', port: 7000 }], db: 3, tls: {} },
  ],
  [
    'redis+sentinel://a,b:1/main/2?sentinelPassword=x+y',
    { hosts: [{ port: 26379 }, { port: 1 }], master: 'main', db: 2, sentinelPassword: 'x+y' },
  ],
  ['redis+cluster://:pw@a:1,b:2', { mode: 'cluster', username: undefined, password: 'pw' }],
])('%s', (url, address) => {
  expect(parseRedisUrl(url)).toMatchObject(address);
});

test.each([
  ['http://:hunter2@cache', 'must look like'],
  ['redis://:hunter2@a,b', 'several hosts'],
  ['redis+sentinel://:hunter2@a', 'name of the master'],
  ['redis://:hunter2@a/zero', 'database number'],
  ['redis://a?password=hunter2', 'only these options'],
  ['redis://:hunter2%@a', 'as %25'],
  ['redis://:hunter2@a?ca=/ca.pem', 'needs rediss'],
])('%s is refused without its password', (url, message) => {
  expect(() => parseRedisUrl(url)).toThrow(message);
  expect(() => parseRedisUrl(url)).not.toThrow('hunter2');
});
