import { Catalog } from '../../crds/catalog/catalog.ts';
import { vendorOf } from '../../crds/vendors.ts';
import { GatewayError } from '../../gateway/base/errors.ts';
import { TranslationNotes } from '../../gateway/protocols/notes.ts';
import { findEndpoint } from '../../gateway/protocols/paths.ts';

/** The protocols without a gateway around them. */

export const CODEC_TARGETS = {
  chat: { type: 'openai', base: 'gpt-5', api: 'chat' },
  responses: { type: 'openai', base: 'gpt-5', api: 'responses' },
  anthropic: { type: 'anthropic', base: 'claude-sonnet-4-5' },
  gemini: { type: 'gemini', base: 'gemini-3-flash' },
  bedrock: { type: 'bedrock', base: 'anthropic.claude-sonnet-4-5', api: 'chat' },
  cohere: { type: 'cohere', base: 'command-a' },
  vertex: { type: 'vertex', base: 'claude-3-5-haiku' },
  nova: { type: 'bedrock', base: 'amazon.nova-2-lite-v1:0' },
  openrouter: { type: 'openrouter', base: 'm' },
  mistral: { type: 'mistral', base: 'm' },
};

const catalog = new Catalog();

export function bridgeTo(name, request, fields = {}) {
  const { type, ...model } = CODEC_TARGETS[name];
  const compat = { dropParams: true, convertTextToChat: true, convertChatToResponses: true };
  return request.bridge({
    provider: { name: 'p', entry: { type }, vendor: vendorOf(type), quirks: {} },
    model: { name: 'm', upstream: 'm', ...model, rules: catalog.describe(type, model.base).rules },
    compat,
    notes: new TranslationNotes('p', compat),
    ...fields,
  });
}

export function parseAt(path, body) {
  const query = new URLSearchParams('alt=sse');
  const bytes = Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
  return findEndpoint('POST', path, query).parse(bytes, { headers: {}, query });
}

/** Gives undefined for a GatewayError, and lets any other error through. */
export function unlessRefused(run) {
  try {
    return run();
  } catch (error) {
    if (error instanceof GatewayError) return undefined;
    throw error;
  }
}
