import { badRequest } from '../../base/errors.ts';
import { UNBILLED, unreadReply } from '../count-request.ts';
import { openAiProtocol } from '../openai/errors.ts';
import type { Bridge, Endpoint } from '../protocol.ts';

const PARAMETERS = /^(include(\[\])?|after|limit|order)$/;

/** Reads, cancels or deletes a stored response, at the provider key that made it. `action` is `` or `/name`. */
export const storedResponseEndpoint = (method: Bridge['method'], id: string, action: string): Endpoint => ({
  protocol: openAiProtocol,
  parse(_body, { query }) {
    if (query.get('stream') === 'true')
      throw badRequest('stream: A stored response cannot be streamed again.', 'stream');
    const search = String(new URLSearchParams([...query].filter(([name]) => PARAMETERS.test(name))));
    return {
      ...UNBILLED,
      type: 'stored_response',
      model: '',
      fallbacks: [],
      hasAudio: false,
      input: { bound: 0, estimate: 0 },
      state: [{ id, field: 'response_id', kind: 'response', need: 'own' }],
      bridge: () => ({
        method,
        path: `/responses/${encodeURIComponent(id)}${action}${search && `?${search}`}`,
        body: '',
        readReply: unreadReply,
      }),
    };
  },
});
