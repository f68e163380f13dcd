import { awkward, bytesOf, failure, fileOf } from '../../support/media.ts';
import {
  budget,
  grant,
  keyWithCredential,
  keyWithToken,
  providerAt,
  tokenOf,
} from '../../support/resources.ts';
import { COST_NANO_USD, startStandIn, USAGE } from '../../support/stand-in.ts';
import { storingProvider } from '../../support/vendors/storing-provider.ts';
import { eventually, times, until } from '../../support/wait.ts';
import { MESSAGES, nanoUsd } from '../../support/weir.ts';
import { BATCH_COST_NANO_USD, BATCH_MODEL, startBatch } from '../batches.ts';
import type { StoredCase } from './case.ts';

const format = 'Records of files, jobs, async results and costs';
const VIDEO_MODEL = { name: 'video', price: { second: 0.01 } };

/** A Provider with two keys, a VirtualKey and a Budget, all of this name, and a key that owns nothing. */
async function addOwner(apply, name) {
  const upstream = storingProvider();
  await apply(
    providerAt(name, (await startStandIn(upstream.handle)).url, { models: [BATCH_MODEL, VIDEO_MODEL] }),
    keyWithCredential(`${name}-second`, { provider: name }),
    keyWithToken(name, { billing: true, providers: [grant(name)] }),
    keyWithToken('stranger', { billing: true, providers: [grant('*')] }),
    budget(name, { target: { virtualKey: name }, limits: [{ usd: 1, per: '30d' }] }),
  );
  return upstream;
}

async function moneyOf(gateway, name) {
  const [{ used, held }] = await gateway.limits(name);
  return { used: nanoUsd(used), held: nanoUsd(held) };
}

const costsOf = async (gateway, key, requestIds) =>
  (await gateway.send(tokenOf(key), '/v1/billing', { requestIds })).body.requests;

const get = (gateway, key, path) => gateway.send(tokenOf(key), path, undefined, {}, 'GET');

export const RECORDS: StoredCase[] = [
  {
    format,
    name: 'files keep their order, their owner and their provider key',
    async store({ gateway, apply }) {
      await addOwner(apply, 'files');
      const client = gateway.sdk(tokenOf('files'));
      const contents = new Map();
      for (const key of ['files', 'files-second', 'files']) {
        const bytes = awkward(10);
        const upload = { file: fileOf(bytes, '北京.bin'), purpose: 'user_data' };
        contents.set((await client.files.create(upload, { headers: { 'x-bf-api-key': key } })).id, bytes);
      }
      return { contents, listed: (await client.files.list()).data };
    },
    async open({ gateway }, { contents, listed }) {
      const { files } = gateway.sdk(tokenOf('files'));
      expect(listed.map(({ id }) => id)).toEqual(['file-3', 'file-2', 'file-1']);
      expect((await files.list()).data).toMatchObject(listed);
      for (const [id, bytes] of contents) {
        expect(await bytesOf(await files.content(id))).toEqual(bytes);
        expect((await failure(gateway.sdk(tokenOf('stranger')).files.retrieve(id))).status).toBe(404);
      }
    },
  },
  {
    format,
    name: 'a batch in progress keeps its hold and its price, and is charged once',
    async store({ gateway, apply }) {
      const upstream = await addOwner(apply, 'batch');
      const batch = await startBatch(gateway.sdk(tokenOf('batch')), 'batch/m');
      return { upstream, batch, money: await moneyOf(gateway, 'batch') };
    },
    async open({ gateway }, { upstream, batch, money }) {
      // At least two lines of 100 output tokens.
      expect([money.used, money.held > 200_000]).toEqual([0, true]);
      await eventually(async () => expect(await moneyOf(gateway, 'batch')).toEqual(money));

      const outputId = upstream.completeBatch(batch.id, USAGE);
      await gateway.logged('job charged', ({ type }) => type === 'batch');
      const { batches, files } = gateway.sdk(tokenOf('batch'));
      await times(4, () => batches.retrieve(batch.id));
      expect(await bytesOf(await files.content(outputId))).toEqual(upstream.things.get(outputId).content);
      expect(await moneyOf(gateway, 'batch')).toEqual({ used: BATCH_COST_NANO_USD, held: 0 });
      expect(await costsOf(gateway, 'batch', [batch.inferenceId])).toEqual([
        { requestId: batch.inferenceId, costNanoUsd: BATCH_COST_NANO_USD },
      ]);
      expect(gateway.logs('job charged').filter(({ type }) => type === 'batch')).toHaveLength(1);
    },
  },
  {
    format,
    name: 'a video in progress is charged when it ends',
    async store({ gateway, apply }) {
      const upstream = await addOwner(apply, 'video');
      const request = { model: 'video/video', prompt: 'A river', seconds: '4' };
      return upstream.things.get((await gateway.sdk(tokenOf('video')).videos.create(request)).id);
    },
    async open({ gateway }, { object, content }) {
      await eventually(async () => expect(await moneyOf(gateway, 'video')).toEqual({ used: 0, held: 4e7 }));
      object.status = 'completed';
      await gateway.logged('job charged', ({ type }) => type === 'video');
      expect(await moneyOf(gateway, 'video')).toEqual({ used: 4e7, held: 0 });
      expect(await bytesOf(await gateway.sdk(tokenOf('video')).videos.downloadContent(object.id))).toEqual(
        content,
      );
    },
  },
  {
    format,
    name: 'an async result is read by its own key only',
    async store({ gateway, apply }) {
      await addOwner(apply, 'async');
      const request = { model: 'async/m', messages: MESSAGES };
      const { id } = (await gateway.send(tokenOf('async'), '/v1/async/chat/completions', request)).body;
      const path = `/v1/async/chat/completions/${id}`;
      await until(async () => (await get(gateway, 'async', path)).status === 200);
      return { path, result: (await get(gateway, 'async', path)).body };
    },
    async open({ gateway }, { path, result }) {
      expect(result.result.choices[0].message.content).toBe('Hello');
      expect(await get(gateway, 'async', path)).toMatchObject({ status: 200, body: result });
      expect((await get(gateway, 'stranger', path)).status).toBe(404);
    },
  },
  {
    format,
    name: "a request's cost is read back",
    async store({ gateway, apply }) {
      await addOwner(apply, 'billed');
      return (await gateway.chat(tokenOf('billed'), { model: 'billed/m' })).headers['inference-id'];
    },
    async open({ gateway }, requestId) {
      expect(await costsOf(gateway, 'billed', [requestId])).toEqual([
        { requestId, costNanoUsd: COST_NANO_USD },
      ]);
    },
  },
];
