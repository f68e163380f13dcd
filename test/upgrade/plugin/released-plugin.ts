// Written against the first release, with every hook, field and result. Users have plugins like it, so never
// change it to suit a new interface.
import type { Context, Plugin, PluginFactory } from 'weir-gateway/plugin';

const note = (ctx: Context, hook: string, seen: unknown[]) =>
  ctx.log('info', JSON.stringify([hook, ...seen]));

const create: PluginFactory<{ word: string }> = ({ word }) =>
  ({
    name: 'released',
    onError: 'fail',
    timeoutMs: 20_000,
    httpPre(ctx, { method, path, headers, body }) {
      const { namespace, name, team, customer } = ctx.key;
      note(ctx, 'httpPre', [ctx.requestId, namespace, name, team, customer, method, path]);
      ctx.state.set('shop', headers['x-shop']);
      if (body?.includes('refuse early')) return { refuse: { message: 'Refused early', status: 451 } };
      if (body?.includes('answer early'))
        return { answer: { status: 202, headers: { 'x-answered': 'early' }, body: '{"early":true}' } };
      return { body: body?.replace('Hi', `Hi ${word}`), headers: { 'x-bf-send-back-cost': 'false' } };
    },
    async modelPre(ctx, { type, provider, model, fallbackIndex, stream, body = '' }) {
      note(ctx, 'modelPre', [type, provider, model, fallbackIndex, stream]);
      if (model === 'barred') return { refuse: { message: 'Not this model', fallback: true } };
      if (model === 'canned') return { answer: { body: '{"canned":true}' } };
      return { body: body.replace(word, `${word}!`) };
    },
    streamChunk(_ctx, { event, data }) {
      if (data.includes('secret')) return { drop: true };
      if (data.includes('forbidden')) return { refuse: { message: 'Refused midway' } };
      return { data: data.replace('Hello', `Hello in ${event ?? 'a chunk'}`) };
    },
    modelPost(ctx, { provider, model, error, usage, costUsd, body }) {
      const failure = error && [error.status, error.type, error.message];
      note(ctx, 'modelPost', [
        provider,
        model,
        failure ?? [usage?.inputTokens, usage?.outputTokens, costUsd],
      ]);
      return body === undefined ? undefined : { body: body.replace('Hello', 'Hello there') };
    },
    httpPost(ctx, { status, headers, body }) {
      note(ctx, 'httpPost', [status, headers['x-request-id']]);
      if (status !== 200) return;
      return {
        status: 201,
        headers: { 'x-shop': String(ctx.state.get('shop')), 'x-bifrost-provider': null },
        body: body?.replace('there', 'there, again'),
      };
    },
  }) satisfies Plugin;

export default create;
