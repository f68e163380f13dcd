import { setImmediate as nextTurn } from 'node:timers/promises';
import { readRecordings } from '../support/recordings.ts';
import { grant, keyWithCredential, keyWithToken, provider, tokenOf } from '../support/resources.ts';
import { randomPieces, seededRandom } from '../support/seeded.ts';
import { startStandIn } from '../support/stand-in.ts';
import { CLIENT_NAMES, clientsOf, directClientsOf, statusOf } from '../support/vendors/sdks.ts';
import { startGateway } from '../support/weir.ts';

const WIRES = {
  'openai-chat': { sdk: 'chat', type: 'openai-compatible' },
  'openai-responses': { sdk: 'responses', type: 'openai', api: 'responses' },
  'anthropic-messages': { sdk: 'anthropic', type: 'anthropic' },
  'gemini-generate': { sdk: 'gemini', type: 'gemini' },
  'bedrock-converse': { sdk: 'bedrock', type: 'bedrock' },
  'cohere-chat': { sdk: 'cohere', type: 'cohere' },
};
const recordings = Object.keys(WIRES).flatMap(readRecordings);

(recordings.length > 0 ? describe : describe.skip)(
  "recorded replies, read through each client by its vendor's SDK",
  () => {
    let standIn;
    let gateway;
    let direct;
    let clients;

    beforeAll(async () => {
      standIn = await startStandIn();
      gateway = await startGateway([
        Object.entries(WIRES).map(([name, { type, api }]) => {
          // A model for each call, so that one recording's 429 does not rest the key for the next.
          const models = recordings.flatMap(({ protocol }, index) =>
            protocol === name ? CLIENT_NAMES.map((client) => ({ name: `${index}-${client}`, api })) : [],
          );
          return [
            provider(name, { type, baseUrl: standIn.origin, models }),
            keyWithCredential(name, { provider: name }),
          ];
        }),
        keyWithToken('app', { providers: [grant('*')] }),
      ]);
      [direct, clients] = [directClientsOf(standIn.origin), clientsOf(gateway.url, tokenOf('app'))];
    });

    test('there are some of each protocol', () => {
      expect(new Set(recordings.map(({ protocol }) => protocol))).toEqual(new Set(Object.keys(WIRES)));
    });

    for (const [index, { name, protocol, stream, response }] of recordings.entries()) {
      test(`${protocol}/${name}`, async () => {
        const random = seededRandom(name);
        const bytes =
          response.text === undefined ? Buffer.from(response.base64, 'base64') : Buffer.from(response.text);
        standIn.handle = async (call) => {
          call.response.writeHead(response.status, response.headers);
          for (const piece of randomPieces(bytes, random))
            await new Promise((resolve) => call.response.write(piece, resolve)).then(() => nextTurn());
          call.response.end();
        };
        const read = (client, model) =>
          client({ model, stream })
            .ask()
            .catch((error) => ({ error }));
        const expected = await read(direct[WIRES[protocol].sdk], 'm');
        // Otherwise a fault in this test's own reading would pass for a recorded error.
        expect(
          expected.error && response.status === 200 && !/"error"/.test(response.text)
            ? expected.error
            : undefined,
        ).toBeUndefined();

        for (const client of CLIENT_NAMES) {
          const got = await read(clients[client], `${protocol}/${index}-${client}`);
          if (expected.error) {
            const { error, message, detail } = stream ? expected.error : JSON.parse(response.text);
            const words = /^[\w ,.:-]*/.exec(error?.message ?? error ?? message ?? detail)[0];
            expect([client, got.error?.message]).toEqual([client, expect.stringContaining(words)]);
            if (!stream) expect(statusOf(got.error)).toBe(response.status);
            continue;
          }
          const { calls, reasoning, input, cached, output, ...rest } = expected;
          const squeezed = (text) => text?.replace(/\s/g, '');
          expect({ client, ...got, reasoning: squeezed(got.reasoning) }).toMatchObject({
            client,
            ...rest,
            reasoning: squeezed(reasoning),
            calls: calls.map(({ id, name, args }) => ({
              name,
              args,
              ...(id && { id: expect.stringContaining(id) }),
            })),
            // A few streams recorded no usage.
            ...(input !== undefined && { input, cached, output }),
          });
        }
      });
    }
  },
);
