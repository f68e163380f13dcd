import { grant, keyWithToken, MODEL, providerAt, tokenOf } from '../../support/resources.ts';
import { startStandIn } from '../../support/stand-in.ts';
import { until } from '../../support/wait.ts';
import type { StoredCase } from './case.ts';

export const CACHE_SETTINGS = { enabled: true, ttl: '1h', semantic: { model: 'cached/embedder' } };

const ask = (gateway, content, fields = {}, headers = {}) =>
  gateway.chat(
    tokenOf('cached'),
    { model: 'cached/m', messages: [{ role: 'user', content }], ...fields },
    { headers: { 'x-bf-cache-key': 'kept', ...headers } },
  );

const QUESTIONS = [
  { stored: 'How deep is the river?', asked: 'How deep is the river?', type: 'direct' },
  {
    stored: 'How deep is the river?',
    asked: 'How deep is the river?',
    type: 'direct',
    fields: { stream: true },
  },
  { stored: 'How high is the hill?', asked: 'What height has the hill?', type: 'semantic' },
];

export const CACHE: StoredCase[] = [
  {
    format: 'Cached replies',
    name: 'a whole reply, a stream and a match by meaning are served without the provider',
    only: 'redis',
    async store({ gateway, apply }) {
      let answers = 0;
      const standIn = await startStandIn((call) => {
        if (!call.path.endsWith('/embeddings')) return call.answer(`Answer ${++answers}`);
        const embedding = call.raw.includes('hill') ? [1, 0, 0, 0] : [0, 1, 0, 0];
        call.json(200, { data: [{ index: 0, embedding }], usage: { prompt_tokens: 1 } });
      });
      await apply(
        providerAt('cached', standIn.url, { models: [MODEL, { ...MODEL, name: 'embedder' }] }),
        keyWithToken('cached', { providers: [grant('cached')] }),
      );
      const entries = [];
      for (const { stored, asked, fields } of QUESTIONS) {
        const number = answers + 1;
        entries.push({
          id: (await ask(gateway, stored, fields)).headers['x-bifrost-cache-id'],
          text: `Answer ${number}`,
        });
        // The entry is written after the reply.
        const look = () => ask(gateway, asked, fields, { 'x-bf-cache-no-store': 'true' });
        await until(async () => (await look()).headers['x-bifrost-cache-hit'] === 'true');
      }
      return entries;
    },
    async open({ gateway }, entries) {
      for (const [index, { asked, fields, type }] of QUESTIONS.entries()) {
        const { headers, body, content } = await ask(gateway, asked, fields);
        expect({
          type: headers['x-bifrost-cache-hit-type'],
          id: headers['x-bifrost-cache-id'],
          text: content ?? body.choices[0].message.content,
        }).toEqual({ type, ...entries[index] });
      }
      expect(await gateway.api('/api/cache/clear-by-key/kept', { method: 'DELETE' })).toEqual({ removed: 3 });
    },
  },
];
