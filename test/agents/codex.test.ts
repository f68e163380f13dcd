import { testPairs } from './pairs.ts';

testPairs('Codex', 'responses');
