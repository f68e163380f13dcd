import { awkward, formOf } from './media.ts';
import { tokenOf } from './resources.ts';

/** Uploads, as the key "app", a file for each `file_id` in `body`, so that the key may name them. */
export async function ownFiles(gateway, standIn, provider, body) {
  const { handle, calls } = standIn;
  const count = calls.length;
  const headers = { 'x-bf-vk': tokenOf('app') };
  for (const [, id] of JSON.stringify(body).matchAll(/"file_id":"([^"]+)"/g)) {
    standIn.handle = (call) => call.json(200, { id });
    // An earlier test may have put it at another provider.
    await fetch(`${gateway.url}/v1/files/${id}`, { method: 'DELETE', headers });
    const form = formOf([
      ['file', awkward(1)],
      ['purpose', 'user_data'],
      ['provider', provider],
    ]);
    expect((await fetch(`${gateway.url}/v1/files`, { method: 'POST', headers, body: form })).status).toBe(
      200,
    );
  }
  standIn.handle = handle;
  calls.length = count;
}
