import { testPairs } from './pairs.ts';

testPairs('Claude Code', 'anthropic');
testPairs('Claude Code in Bedrock mode', 'anthropic', { hasDefault: false });
