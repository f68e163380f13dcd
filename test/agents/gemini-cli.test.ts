import { testPairs } from './pairs.ts';

testPairs('Gemini CLI', 'gemini');
