import { hash, randomBytes } from 'node:crypto';
import { z } from 'zod';
import { SNAPSHOT_VERSION, type Snapshot } from './snapshot.ts';
import { BlockReader, type Blocks, compressBlocks, cutBlocks, type Lists } from './snapshot-blocks.ts';
import { packNeeds, unpackNeeds } from './snapshot-needs.ts';

/** How a snapshot is laid out in ConfigMaps and Secrets. */

export const HEAD_NAME = 'weir-snapshot';
export const HEAD_KEY = 'head.json';
export const PART_KEY = 'part';
export const MAX_PARTS = 8;
/** Kubernetes allows an object 1 MiB of data. */
const PART_BYTES = 900_000;

const sectionSchema = z.object({
  set: z.enum(['a', 'b']),
  /** The SHA-256 of each part. */
  checksums: z.array(z.string()).min(1).max(MAX_PARTS),
});

const headSchema = z.object({
  version: z.literal(SNAPSHOT_VERSION),
  /** Grows with each publication. Gateways report the one that they serve. */
  revision: z.int(),
  configMaps: sectionSchema,
  secrets: sectionSchema,
});

export const PART_KINDS = ['configMaps', 'secrets'] as const;
export type Head = z.output<typeof headSchema>;
export type Section = z.output<typeof sectionSchema>;
export type PartKind = (typeof PART_KINDS)[number];
export type SnapshotBlocks = Record<PartKind, Blocks>;

export interface Part {
  kind: PartKind;
  name: string;
  bytes: Buffer;
}

export const partName = (set: Section['set'], index: number): string => `${HEAD_NAME}-${set}-${index}`;

const SNAPSHOT_NAME = new RegExp(`^${HEAD_NAME}(-[ab]-\\d+)?$`);
export const isSnapshotName = (name: string): boolean => SNAPSHOT_NAME.test(name);

export function parseHead(json: string | undefined): Head {
  let value: { version?: unknown } | null;
  try {
    value = JSON.parse(json ?? '');
  } catch {
    throw new Error(`ConfigMap ${HEAD_NAME} holds no readable ${HEAD_KEY}.`);
  }
  if (typeof value?.version === 'number' && value.version > SNAPSHOT_VERSION) {
    throw new Error(
      `The snapshot has format ${value.version}; this Weir reads up to ${SNAPSHOT_VERSION}. Upgrade it.`,
    );
  }
  const head = headSchema.safeParse(value);
  if (!head.success) throw new Error(`${HEAD_KEY} in ConfigMap ${HEAD_NAME} is damaged.`);
  return head.data;
}

export const cutSnapshot = ({ config, secrets }: Snapshot, previous?: SnapshotBlocks): SnapshotBlocks => ({
  configMaps: cutBlocks({ ...packNeeds(config) }, previous?.configMaps),
  secrets: cutBlocks({ ...secrets }, previous?.secrets),
});

export async function packSection(kind: PartKind, set: Section['set'], blocks: Blocks) {
  // The head is no Secret. Without the salt, its checksums could confirm a guessed credential.
  const salt = { entries: [], line: `{"salt":["${randomBytes(16).toString('hex')}"]}\n` };
  const parts = split(
    kind,
    set,
    await compressBlocks([...(kind === 'secrets' ? [salt] : []), ...blocks.values()]),
  );
  return { section: { set, checksums: parts.map(({ bytes }) => hash('sha256', bytes)) }, parts };
}

function split(kind: PartKind, set: Section['set'], bytes: Buffer): Part[] {
  const count = Math.ceil(bytes.length / PART_BYTES);
  if (count > MAX_PARTS) {
    throw new Error(
      `The snapshot compresses to ${bytes.length} bytes; at most ${MAX_PARTS * PART_BYTES} fit.`,
    );
  }
  return Array.from({ length: count }, (_, index) => ({
    kind,
    name: partName(set, index),
    bytes: bytes.subarray(index * PART_BYTES, (index + 1) * PART_BYTES),
  }));
}

export interface PartObject {
  data?: Record<string, string>;
  binaryData?: Record<string, string>;
}

export type PartReader = (
  kind: PartKind,
  name: string,
) => Promise<PartObject | undefined> | PartObject | undefined;

/** The field of the Kubernetes object that holds a part, in base64. */
export const partField = (kind: PartKind) => (kind === 'secrets' ? 'data' : 'binaryData');

/** One section, compressed. Throws unless every part is present and matches the head. */
export async function readParts(
  kind: PartKind,
  { set, checksums }: Section,
  read: PartReader,
): Promise<Buffer> {
  const parts = checksums.map(async (checksum, index) => {
    const name = partName(set, index);
    const bytes = Buffer.from((await read(kind, name))?.[partField(kind)]?.[PART_KEY] ?? '', 'base64');
    if (hash('sha256', bytes) === checksum) return bytes;
    throw new Error(
      `${kind === 'secrets' ? 'Secret' : 'ConfigMap'} ${name} is missing or does not match the head.`,
    );
  });
  return Buffer.concat(await Promise.all(parts));
}

/** Reads one snapshot after another. A section that has not changed is not fetched again. */
export class SnapshotReader {
  readonly #read: PartReader;
  readonly #blocks = { configMaps: new BlockReader(), secrets: new BlockReader() };
  readonly #known: Partial<Record<PartKind, { checksums: string; lists: Lists }>> = {};

  constructor(read: PartReader) {
    this.#read = read;
  }

  async read(head: Head): Promise<Snapshot> {
    const [config, { credentials, tokens, webhooks }] = await Promise.all([
      this.#section('configMaps', head.configMaps),
      this.#section('secrets', head.secrets),
    ]);
    const secrets = { credentials, tokens, ...(webhooks && { webhooks }) };
    const stored = { version: head.version, config, secrets } as unknown as Snapshot;
    return { ...stored, config: unpackNeeds(stored.config) };
  }

  async #section(kind: PartKind, section: Section): Promise<Lists> {
    const checksums = section.checksums.join();
    const known = this.#known[kind];
    if (known?.checksums === checksums) return known.lists;
    const lists = await this.#blocks[kind].read(await readParts(kind, section, this.#read));
    this.#known[kind] = { checksums, lists };
    return lists;
  }
}
