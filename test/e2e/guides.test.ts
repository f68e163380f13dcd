// The guides that need a cluster, in the order in which a reader follows them.
import { followGuide } from '../support/guide.ts';
import { freePort, onCleanup } from '../support/sandbox.ts';
import { writeTemp } from '../support/weir.ts';
import { makeSite } from './release.ts';

const { WEIR_E2E_IMAGE, WEIR_E2E_REDIS_IMAGE, WEIR_E2E_POSTGRES_IMAGE } = process.env;
const GUIDE_NAMESPACES = ['weir', 'search'];
const OPENAI_API_KEY = 'sk-of-the-reader';

/** Stands in for OpenAI, and logs the credential and the model of each call. */
const OPENAI = `require('node:http').createServer(async (request, response) => {
  const { model } = await require('node:stream/consumers').json(request);
  console.log(request.headers.authorization, model);
  const choices = [{ index: 0, message: { role: 'assistant', content: 'Hello' }, finish_reason: 'stop' }];
  response.setHeader('content-type', 'application/json');
  response.end(JSON.stringify({ id: 'chatcmpl-1', model, choices, usage: { prompt_tokens: 8, completion_tokens: 1 } }));
}).listen(8080)`;
const CALL = `Bearer ${OPENAI_API_KEY} gpt-4o-mini\n`;

function imageOf(reference) {
  const [, repository, tag] = /^(.*):([^:]*)$/.exec(reference);
  return { repository, tag };
}

/** The local cluster cannot pull images, and its few volumes are never freed, so the other files need them all. */
const storeValues = (image) => ({ persistence: { enabled: false }, ...(image && { image: imageOf(image) }) });

let site;
let terminal;
let openaiUrl;

beforeAll(async () => {
  // Its namespace holds only the stand-in. Its cleanup, which runs after the one below, removes the CRDs.
  site = await makeSite();
  if ((await site.kubectl(['get', 'namespace', ...GUIDE_NAMESPACES, '--ignore-not-found'])) !== '')
    throw new Error(
      `The guides make and delete the namespaces ${GUIDE_NAMESPACES}, so use a cluster without.`,
    );
  onCleanup(async () => {
    await site.tryHelm(['uninstall', 'weir', '-n', 'weir']);
    // A gateway's grace period is longer than jest waits.
    await site.kubectl(['delete', 'pods', '--all', '--grace-period=1', '--wait=false', '-n', 'weir']);
    await site.kubectl(['delete', 'namespace', ...GUIDE_NAMESPACES, '--ignore-not-found']);
  });

  const readinessProbe = { tcpSocket: { port: 8080 }, periodSeconds: 1 };
  await site.apply(site.pod('openai', { command: ['node', '-e', OPENAI], readinessProbe }));
  await site.ready('pod/openai');
  openaiUrl = `http://${(await site.get('pod', 'openai')).status.podIP}:8080/v1`;

  const { repository, tag } = imageOf(WEIR_E2E_IMAGE);
  const values = { redis: storeValues(WEIR_E2E_REDIS_IMAGE), postgres: storeValues(WEIR_E2E_POSTGRES_IMAGE) };
  const VALUES = writeTemp('values.json', JSON.stringify(values));
  terminal = {
    env: { ...site.env, IMAGE: repository, TAG: tag, OPENAI_API_KEY, VALUES },
    prelude: 'helm() { if [ "$1" = install ]; then set -- "$@" -f "$VALUES"; fi; command helm "$@"; }',
    timeoutMs: 330_000,
  };
});

async function localPort() {
  const port = await freePort();
  return [
    ['8080:8080', `${port}:8080`],
    ['127.0.0.1:8080', `127.0.0.1:${port}`],
  ];
}

test('install on a cluster and connect an application, but for docker build and docker push', async () => {
  await followGuide('cluster.md', {
    ...terminal,
    // run.sh has built the Dockerfile and loaded the image. There is no registry to push to.
    skip: ['docker push'],
    repeat: ['kubectl -n weir get budget'],
    replace: [...(await localPort()), ['{ type: openai }', `{ type: openai, baseUrl: "${openaiUrl}" }`]],
  });
  expect(await site.kubectl(['logs', 'openai'])).toBe(CALL);
});

test('give a team its own namespace and budget', async () => {
  await followGuide('team-budget.md', {
    ...terminal,
    repeat: ['kubectl -n weir get budget'],
    replace: await localPort(),
  });
  expect(await site.kubectl(['logs', 'openai'])).toBe(CALL.repeat(2));
});
