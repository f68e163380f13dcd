import { bundledCatalog } from './catalog/bundled.ts';
import { alignedTable } from './markdown.ts';
import { PROVIDER_TYPES, type Vendor, vendorOf } from './vendors.ts';

export const PROVIDERS_PAGE = new URL('../docs/providers.md', import.meta.url);

const GENERATED = /(?<=<!-- Written by "make generate". -->\n\n)(?:\|.*\n)*/;

const CHAT_APIS: Record<Vendor['family'], string> = {
  openai: 'Chat Completions',
  azure: 'Chat Completions',
  anthropic: 'Messages',
  gemini: 'Gemini',
  vertex: 'Gemini, Messages',
  bedrock: 'Converse',
  cohere: 'Cohere v2',
};

const COLUMNS: Record<string, (vendor: Vendor, type: string) => string> = {
  'Chat API that Weir calls': ({ family }) => CHAT_APIS[family],
  'Other APIs that it has': ({ apis }) => apis.join(', '),
  'Catalog prices': (_vendor, type) =>
    bundledCatalog().models.some((row) => row.vendor === type && row.price) ? 'yes' : '',
  'Default `baseUrl`': ({ baseUrl, family }) => {
    if (family === 'bedrock' || family === 'vertex') return 'by region';
    return baseUrl === undefined ? 'none: required' : `\`${baseUrl}\``;
  },
};

/** The page, with its table as the vendors' rows give it. */
export function withSupportMatrix(page: string): string {
  const cells = Object.values(COLUMNS);
  const rows = [
    ['`type`', ...Object.keys(COLUMNS)],

    ...PROVIDER_TYPES.filter((type) => type !== 'mock' && type !== 'mcp').map((type) => [
      `\`${type}\``,
      ...cells.map((cell) => cell(vendorOf(type), type)),
    ]),
  ];
  return page.replace(GENERATED, () => alignedTable(rows));
}
