import { hash, randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { constants, gunzip, gzip } from 'node:zlib';
import { z } from 'zod';
import { SNAPSHOT_VERSION, type Snapshot } from './snapshot.ts';

/** How a snapshot is laid out in ConfigMaps and Secrets. */

export const HEAD_NAME = 'weir-snapshot';
export const HEAD_KEY = 'head.json';
export const PART_KEY = 'part';
export const MAX_PARTS = 8;
/** Kubernetes allows an object 1 MiB of data. */
const PART_BYTES = 900_000;

const headSchema = z.object({
  version: z.literal(SNAPSHOT_VERSION),
  /** Grows with each publication. Gateways report the one that they serve. */
  revision: z.int(),
  set: z.enum(['a', 'b']),
  /** The SHA-256 of each part. */
  configMaps: z.array(z.string()).min(1).max(MAX_PARTS),
  secrets: z.array(z.string()).min(1).max(MAX_PARTS),
});

export type Head = z.output<typeof headSchema>;
export type PartKind = 'configMaps' | 'secrets';

export interface Part {
  kind: PartKind;
  name: string;
  bytes: Buffer;
}

export const partName = (set: Head['set'], index: number): string => `${HEAD_NAME}-${set}-${index}`;

export const isSnapshotName = (name: string): boolean => new RegExp(`^${HEAD_NAME}(-[ab]-\\d+)?$`).test(name);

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

export async function packSnapshot(snapshot: Snapshot, set: Head['set'], revision: number) {
  // The head is no Secret. Without the salt, its checksums could confirm a guessed credential.
  const salted = { salt: randomBytes(16).toString('hex'), ...snapshot.secrets };
  const [configMaps, secrets] = await Promise.all([
    split('configMaps', set, snapshot.config),
    split('secrets', set, salted),
  ]);
  const checksums = (parts: Part[]) => parts.map(({ bytes }) => hash('sha256', bytes));
  const head: Head = {
    version: snapshot.version,
    revision,
    set,
    configMaps: checksums(configMaps),
    secrets: checksums(secrets),
  };
  return { head, parts: [...configMaps, ...secrets] };
}

async function split(kind: PartKind, set: Head['set'], content: object): Promise<Part[]> {
  const bytes = await promisify(gzip)(JSON.stringify(content), { level: constants.Z_BEST_SPEED });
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

/** The compressed halves. Throws unless every part is present and matches the head. */
export function readParts(head: Head, read: PartReader): Promise<[config: Buffer, secrets: Buffer]> {
  const join = async (kind: PartKind) => {
    const parts = head[kind].map(async (checksum, index) => {
      const name = partName(head.set, index);
      const bytes = Buffer.from((await read(kind, name))?.[partField(kind)]?.[PART_KEY] ?? '', 'base64');
      if (hash('sha256', bytes) === checksum) return bytes;
      throw new Error(
        `${kind === 'secrets' ? 'Secret' : 'ConfigMap'} ${name} is missing or does not match the head.`,
      );
    });
    return Buffer.concat(await Promise.all(parts));
  };
  return Promise.all([join('configMaps'), join('secrets')]);
}

export async function unpackSnapshot(head: Head, read: PartReader): Promise<Snapshot> {
  const halves = await readParts(head, read);
  const parsed = [];
  // One at a time, and with a turn after each, so that a gateway goes on serving in between.
  for (const bytes of halves) {
    parsed.push(JSON.parse((await promisify(gunzip)(bytes)).toString()));
    await nextTurn();
  }
  const [config, { credentials, tokens }] = parsed;
  return { version: head.version, config, secrets: { credentials, tokens } };
}
