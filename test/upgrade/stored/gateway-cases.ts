import { CACHE } from './cache.ts';
import { CONVERSATIONS } from './conversations.ts';
import { FILES } from './files.ts';
import { RECORDS } from './records.ts';
import { REQUEST_LOG } from './request-log.ts';
import { SPEND } from './spend.ts';

/** They share one gateway, so each names its resources apart. `apply` adds or replaces resources. */
export const GATEWAY_CASES = [...SPEND, ...FILES, ...CONVERSATIONS, ...RECORDS, ...CACHE, ...REQUEST_LOG];
