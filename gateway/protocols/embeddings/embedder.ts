import type { JsonObject } from '../../base/json-text.ts';

export interface EmbeddingJob {
  dimensions?: number;
  /** Several models embed a query and a document differently. */
  purpose?: 'query' | 'document' | 'classification' | 'clustering';
  /** Google has more purposes than the others. */
  googleTask?: string;
}

/** How one family of models takes texts and gives vectors. */
export interface Embedder {
  path: string;
  textsPerCall: number;
  /** It has no use for `purpose`. */
  purposeless?: boolean;
  body(texts: string[]): object;
  /** A reply that is a list comes as `{ list }`. */
  read(reply: JsonObject): { vectors: unknown[]; tokens: number };
}
