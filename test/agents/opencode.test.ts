import { testPairs } from './pairs.ts';

testPairs('opencode', 'chat', { hasDefault: false });
