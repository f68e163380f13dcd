/** Claude Code opens its system prompt with a line for Anthropic's billing. Elsewhere it would only defeat the cache. */
const ATTRIBUTION = /^x-anthropic-billing-header:.*\n*/;

export const withoutAttribution = (text: string): string => text.replace(ATTRIBUTION, '');
