import type { BridgeTarget, Recipient } from '../protocol.ts';

/** The flags that both Bedrock and Vertex know. They refuse any that they do not. */
const THROUGH_CONVERSE = [
  'interleaved-thinking-2025-05-14',
  'context-1m-2025-08-07',
  'fine-grained-tool-streaming-2025-05-14',
];
const THROUGH_MESSAGES = [
  ...THROUGH_CONVERSE,
  ...[
    'tool-search-tool-2025-10-19',
    'computer-use-2025-01-24',
    'computer-use-2025-11-24',
    'compact-2026-01-12',
  ],
  ...[
    'per-turn-control-2026-07-01',
    'mid-conversation-output-config-2026-07-01',
    'mid-conversation-tool-changes-2026-07-01',
  ],
  ...[
    'inline-tools-2026-09-15',
    'thinking-binding-controls-2026-08-01',
    'thinking-display-updates-2026-08-18',
  ],
];
const NAMES_THERE = new Map([['advanced-tool-use-2025-11-20', 'tool-search-tool-2025-10-19']]);

/** Azure has Anthropic's own API, with its flags and its threads. */
export const hasWholeApi = ({ provider: { vendor } }: Recipient): boolean =>
  vendor.family === 'anthropic' || vendor.family === 'azure';

export function betasFor(
  asked: readonly string[],
  target: BridgeTarget,
  api: 'messages' | 'converse',
): string[] {
  if (hasWholeApi(target)) return [...asked];
  const known =
    target.provider.entry.anthropicBetas ?? (api === 'messages' ? THROUGH_MESSAGES : THROUGH_CONVERSE);
  const sent = asked.flatMap((flag) => {
    const name = [flag, NAMES_THERE.get(flag)].find((each) => each && known.includes(each));
    return name ?? target.notes.drop(`anthropic-beta.${flag}`) ?? [];
  });
  return [...new Set(sent)];
}
