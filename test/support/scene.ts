import { budget, grant, keyWithToken, providerAt, tokenOf } from './resources.ts';
import { startStandIn } from './stand-in.ts';
import { startGateway } from './weir.ts';

/**
 * One gateway for a whole test file, given fresh resources by each test: the provider "p" on a stand-in,
 * the key "app" that may use everything, and a Budget on that key.
 */
export function useGateway(options = {}) {
  let gateway;
  let scenes = 0;
  beforeAll(async () => {
    gateway = await startGateway([], options);
  });

  return async function scene({
    handle,
    provider = {},
    key = {},
    limits = [{ usd: 1, per: '30d' }],
    budgetFields = {},
    more = (_url) => [],
  } = {}) {
    const standIn = await startStandIn(handle);
    const name = `budget-${++scenes}`;
    await gateway.apply([
      providerAt('p', standIn.url, provider),
      keyWithToken('app', { providers: [grant('*')], ...key }),
      budget(name, { target: { virtualKey: 'app' }, limits, ...budgetFields }),
      more(standIn.url),
    ]);
    return {
      gateway,
      standIn,
      name,
      chat: (body = {}, requestOptions?) =>
        gateway.chat(tokenOf('app'), { model: 'p/m', ...body }, requestOptions),
      openStream: (body = {}) => gateway.openStream(tokenOf('app'), { model: 'p/m', ...body }),
      limits: () => gateway.limits(name),
    };
  };
}
