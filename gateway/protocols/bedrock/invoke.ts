import { badRequest } from '../../base/errors.ts';
import { header } from '../../base/headers.ts';
import { betasOf, messagesRequest, readFacts } from '../anthropic/endpoint.ts';
import { TOO_LONG } from '../anthropic/errors.ts';
import { countRequest } from '../count-request.ts';
import { withOverflowWords } from '../error-meanings.ts';
import { invokeChunk, invokeFraming } from '../frames/invoke-chunks.ts';
import { findNamed } from '../named/find-named.ts';
import type { ClientProtocol, Endpoint } from '../protocol.ts';
import { relayedBody } from '../relayed.ts';
import { readJsonBody, readModels } from '../request-body.ts';
import { tiersOf } from '../usage.ts';
import { converseEndpoint } from './endpoint.ts';
import { bedrockProtocol } from './errors.ts';
import { modelPath } from './model-path.ts';

/** Bedrock's InvokeModel and CountTokens as client routes. InvokeModel takes the body of Anthropic's Messages. */

const PASSED_HEADERS =
  /^x-amzn-bedrock-(guardrail(identifier|version)|trace|service-tier|performanceconfig-latency)$/;

const invokeProtocol: ClientProtocol = {
  ...bedrockProtocol,
  // Anthropic's clients of Bedrock look for Anthropic's words.
  errorBody: (error) =>
    JSON.stringify({
      message: withOverflowWords(error, `Input is too long for requested model: ${TOO_LONG}`),
    }),
  wrapping: { framing: invokeFraming, frame: invokeChunk },
};

function readInvocation(body: Buffer, model: string) {
  if (!body.includes('"anthropic_version"') && readJsonBody(body, []).present)
    throw badRequest(
      "anthropic_version: Missing. Here InvokeModel takes Claude's Messages body, for any model. Use Converse for other bodies.",
      'anthropic_version',
    );
  return readFacts(body, model);
}

export const invokeEndpoint = (model: string, stream: boolean): Endpoint => ({
  protocol: invokeProtocol,
  parse(body, { headers }) {
    const read = readInvocation(body, model);
    const names = Object.keys(headers).filter((name) => PASSED_HEADERS.test(name));
    const invoke = Object.fromEntries(names.map((name) => [name, header(headers, name) ?? '']));
    const flags = read.root.get('anthropic_beta');
    const betas = flags.texts() ?? betasOf(headers);
    if (betas.some((flag) => !/^[\w.-]+$/.test(flag))) flags.fail('Write the names of beta flags.');
    const tiers = tiersOf(
      invoke['x-amzn-bedrock-service-tier'],
      read.root.get('speed').value ?? invoke['x-amzn-bedrock-performanceconfig-latency'],
      read.root.get('inference_geo').value,
    );
    return messagesRequest(read, { stream, betas, invoke }, tiers);
  },
});

export const bedrockCountEndpoint = (model: string): Endpoint => ({
  protocol: bedrockProtocol,
  parse(body) {
    const root = readJsonBody(body, ['input']);
    const [invoked, converse] = [
      root.get('input').get('invokeModel').get('body').text(),
      root.get('input').get('converse'),
    ];
    if (invoked === undefined && !converse.present) root.get('input').fail('Give invokeModel or converse.');
    const {
      input,
      hasAudio,
      state,
      innerModels = [],
    } = invoked === undefined
      ? converseEndpoint(model, false).parse(Buffer.from(converse.toText()), {
          headers: {},
          query: new URLSearchParams(),
        })
      : readInvocation(Buffer.from(invoked, 'base64'), model).facts;
    // The whole body goes on, with whatever it has beside the request that is counted.
    const named = findNamed(root, { known: state, hasOutsideFiles: true });
    named.innerModels.push(...innerModels);
    return countRequest(
      { ...readModels(root, model), input, hasAudio, ...named },
      {
        wire: 'bedrock',
        ask: (target) =>
          invoked === undefined || target.model.rules.dialect === 'claude'
            ? {
                path: modelPath(target, 'count-tokens'),
                body: relayedBody(root.fresh(), target, { modelInBody: false }),
              }
            : undefined,
        estimate: (inputTokens) => ({ inputTokens }),
      },
    );
  },
});
