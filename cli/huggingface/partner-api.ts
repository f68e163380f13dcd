import { EnvHttpProxyAgent, fetch } from 'undici';
import { z } from 'zod';
import { parseJson } from '../../gateway/base/json-text.ts';
import { readError } from '../../gateway/protocols/provider-errors.ts';
import type { Listing, Step } from './plan.ts';

const TIMEOUT_MS = 30_000;

const entry = z.union([
  z.object({ _id: z.string().optional(), providerId: z.string(), status: z.string().default('live') }),
  z.string().transform((providerId) => ({ _id: undefined, providerId, status: 'live' })),
]);
const mapping = z.record(z.string(), z.record(z.string(), entry));

/** The Hub's mapping of one partner's models. */
export class PartnerApi {
  readonly #url: string;
  readonly #token: string | undefined;
  readonly #dispatcher = new EnvHttpProxyAgent();

  constructor(hubUrl: string, partner: string, token: string | undefined) {
    this.#url = `${hubUrl.replace(/\/+$/, '')}/api/partners/${encodeURIComponent(partner)}/models`;
    this.#token = token;
  }

  /** Entries that match by tag are not Weir's, and are left out. */
  async list(): Promise<Listing[]> {
    const parsed = mapping.safeParse(parseJson(await this.#send('GET', '')));
    if (!parsed.success) throw new Error(`${this.#url} did not answer with a mapping.`);
    return Object.entries(parsed.data).flatMap(([task, models]) =>
      Object.entries(models)
        .filter(([hfModel]) => !/^(tag-filter=|filter\|)/.test(hfModel))
        .map(([hfModel, { _id: id, providerId: providerModel, status }]) => ({
          task,
          hfModel,
          providerModel,
          status,
          id,
        })),
    );
  }

  /** A Hub that gives entries an id is addressed by that, and an older one by the model. */
  async apply({ action, listing: { id, ...listing } }: Step): Promise<void> {
    const { hfModel, status } = listing;
    const own = id === undefined ? '' : `/${encodeURIComponent(id)}`;
    if (action === 'add') await this.#send('POST', '', listing);
    else if (action === 'set')
      await this.#send('PUT', `${own}/status`, own ? { status } : { hfModel, status });
    else await this.#send('DELETE', own || `?${new URLSearchParams({ hfModel })}`);
  }

  async #send(method: string, path: string, body?: object): Promise<string> {
    const token = this.#token;
    const response = await fetch(this.#url + path, {
      method,
      headers: {
        ...(body && { 'content-type': 'application/json' }),
        ...(token && { authorization: `Bearer ${token}` }),
      },
      body: body && JSON.stringify(body),
      dispatcher: this.#dispatcher,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch(({ cause, name }) => {
      throw new Error(`${this.#url} could not be reached (${cause?.code ?? name}).`);
    });
    const text = await response.text();
    if (response.ok) return text;
    const { message } = readError(response.status, text);
    throw new Error(
      `The Hub answered ${response.status}: ${token ? message.replaceAll(token, '[redacted]') : message}`,
    );
  }
}
