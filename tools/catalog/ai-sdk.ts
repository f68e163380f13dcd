import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { EFFORTS, type Effort, type ModelRules } from '../../crds/catalog/rules.ts';
import type { CatalogRow } from '../../crds/catalog/schema.ts';
import type { ProviderType } from '../../crds/vendors.ts';

/** The model catalogs in Vercel's `@ai-sdk` packages: no prices, but the most exact request rules. */

type Support = boolean | 'unknown' | { condition: string };

interface Language {
  tools: { forcedChoice?: boolean; strict?: boolean; thoughtSignatures?: boolean };
  reasoning: {
    support: Support;
    efforts?: string[];
    adaptive?: boolean;
    budget?: boolean;
    canDisable?: boolean;
    sampling?: string;
    maxBudget?: number;
  };
  sampling: { temperature: Support };
  structuredOutput?: { native?: boolean; withFunctionTools?: boolean };
  endpoints?: { chat?: { functionToolsWithReasoning: boolean } };
}

interface RequestConfig {
  claude?: boolean;
  thinkingFormat?: 'level' | 'budget';
  reasoningEffort?: string;
  rejectedSettings?: string[];
}

type Entry = { capabilities: { language?: Language }; requestConfig?: { language?: RequestConfig } };
type Reader = (language: Language, config: RequestConfig) => ModelRules;

const effortsOf = (names: string[] | undefined, canStop = false): Effort[] | undefined =>
  names && EFFORTS.filter((effort) => names.includes(effort) || (canStop && effort === 'none'));

const plainEfforts: Reader = ({ reasoning }) => ({
  efforts: reasoning.support === false ? [] : effortsOf(reasoning.efforts),
});

const READERS: [string, ProviderType, Reader][] = [
  [
    'anthropic',
    'anthropic',
    ({ tools, reasoning, sampling, structuredOutput }) => ({
      efforts: effortsOf(reasoning.efforts, reasoning.canDisable),
      thinking: (['adaptive', 'budget'] as const).filter((mode) => reasoning[mode]),
      refuses: sampling.temperature === false ? ['temperature', 'top_p', 'top_k'] : [],
      forcedTools: tools.forcedChoice ? 'withoutThinking' : 'never',
      structuredOutput: structuredOutput?.native,
      strictTools: structuredOutput?.native,
    }),
  ],
  [
    'openai',
    'openai',
    (language, config) => ({
      ...plainEfforts(language, config),
      samplesWithoutReasoning: language.reasoning.sampling === 'reasoning-effort-none',
      chatToolsWithReasoning: language.endpoints?.chat?.functionToolsWithReasoning,
    }),
  ],
  [
    'google',
    'gemini',
    ({ tools, reasoning, structuredOutput }, { thinkingFormat }) => ({
      efforts: thinkingFormat === 'level' ? effortsOf(reasoning.efforts) : undefined,
      signedCalls: tools.thoughtSignatures,
      formatWithTools: structuredOutput?.withFunctionTools,
    }),
  ],
  [
    'amazon-bedrock',
    'bedrock',
    ({ tools, structuredOutput }, { claude }) =>
      claude
        ? { strictTools: tools.strict && undefined, structuredOutput: structuredOutput?.native && undefined }
        : {},
  ],
  ['xai', 'xai', plainEfforts],
  ['groq', 'groq', plainEfforts],
  ['mistral', 'mistral', plainEfforts],
  ['deepseek', 'deepseek', ({ reasoning }) => ({ efforts: effortsOf(reasoning.efforts, true) })],
];

export const AI_SDK_PACKAGES = READERS.map(([name]) => `@ai-sdk/${name}`);

/** The catalogs are not all exported, so each is built from the source that its package ships. */
export async function rowsOfAiSdk(folder: string): Promise<CatalogRow[]> {
  const rows: CatalogRow[] = [];
  for (const [name, vendor, read] of READERS) {
    const outfile = join(folder, `${name}.js`);
    const source = join(folder, 'node_modules/@ai-sdk', name, 'src', `${name}-model-catalog.ts`);
    await build({
      entryPoints: [source],
      bundle: true,
      format: 'esm',
      platform: 'node',
      packages: 'external',
      outfile,
      logLevel: 'error',
    });
    const module: Record<string, Record<string, Entry>> = await import(pathToFileURL(outfile).href);
    const catalog =
      module[`${name.replace(/-(\w)/, (_dash, letter: string) => letter.toUpperCase())}ModelCatalog`];
    if (!catalog) throw new Error(`${source} no longer exports its catalog under the usual name.`);
    for (const [id, { capabilities, requestConfig }] of Object.entries(catalog))
      if (capabilities.language)
        rows.push({ vendor, name: id, rules: read(capabilities.language, requestConfig?.language ?? {}) });
  }
  return rows;
}
