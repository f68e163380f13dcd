import { hash } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { promisify } from 'node:util';
import { constants, crc32, gunzip, gzip } from 'node:zlib';

/**
 * One section of a snapshot as lines of JSON, each a run of one list's entries and a gzip member of its own.
 * An edit changes one line, and neither the writer nor the reader works on the others again.
 */

type Entry = { name: string } | { virtualKey: string } | { providerKey: string };
export type Lists = Readonly<Record<string, readonly Entry[]>>;

export interface Block {
  entries: readonly Entry[];
  line: string;
  compressed?: Promise<Buffer>;
}

/** In order, by list and first entry. */
export type Blocks = ReadonlyMap<string, Block>;

const BLOCK_ENTRIES = { least: 64, usual: 256 };

const nameOf = (entry: Entry) =>
  'name' in entry ? entry.name : 'virtualKey' in entry ? entry.virtualKey : entry.providerKey;

/** Names decide where runs end, so that a new entry does not move every later boundary. */
function runsOf(entries: readonly Entry[]): Entry[][] {
  let run: Entry[] = [];
  const runs = [run];
  for (const entry of entries) {
    if (run.length >= BLOCK_ENTRIES.least && crc32(nameOf(entry)) % BLOCK_ENTRIES.usual === 0) {
      run = [];
      runs.push(run);
    }
    run.push(entry);
  }
  return runs;
}

/** Blocks that have not changed are the very objects of `previous`. */
export function cutBlocks(lists: Lists, previous?: Blocks): Blocks {
  const blocks = new Map<string, Block>();
  for (const [list, all] of Object.entries(lists)) {
    for (const entries of runsOf(all)) {
      let id = `${list} ${entries[0] ? nameOf(entries[0]) : ''}`;
      // Namespaces may use the same name.
      while (blocks.has(id)) id += "'";
      const known = previous?.get(id);
      const same =
        known?.entries.length === entries.length && entries.every((entry, at) => entry === known.entries[at]);
      const line = same ? known.line : `${JSON.stringify({ [list]: entries })}\n`;
      blocks.set(id, known?.line === line ? Object.assign(known, { entries }) : { entries, line });
    }
  }
  return blocks;
}

export const sameBlocks = (a: Blocks, b: Blocks | undefined): boolean =>
  a.size === b?.size && [...a].every(([id, { line }]) => line === b.get(id)?.line);

export async function compressBlocks(blocks: Iterable<Block>): Promise<Buffer> {
  const members = [...blocks].map((block) => {
    block.compressed ??= promisify(gzip)(block.line, { level: constants.Z_BEST_SPEED });
    return block.compressed;
  });
  return Buffer.concat(await Promise.all(members));
}

function parseLine(line: Buffer): Lists {
  try {
    return JSON.parse(line.toString());
  } catch {
    // JSON.parse quotes its input, which here may hold credentials.
    throw new Error('A part of the snapshot matches its checksum, but is not JSON.');
  }
}

/** Reads one section again and again, and parses only the lines that are new. */
export class BlockReader {
  #parsed = new Map<string, Lists>();

  async read(compressed: Buffer): Promise<Lists> {
    const text = await promisify(gunzip)(compressed, { chunkSize: 1 << 19 });
    const parsed = new Map<string, Lists>();
    const lists: Record<string, Entry[]> = {};
    for (let start = 0; start < text.length; ) {
      const end = text.indexOf('\n', start) + 1 || text.length;
      const line = text.subarray(start, end);
      const checksum = hash('sha256', line);
      let block = this.#parsed.get(checksum);
      if (!block) {
        block = parseLine(line);
        // A gateway goes on serving in between.
        await nextTurn();
      }
      parsed.set(checksum, block);
      for (const [list, entries] of Object.entries(block)) lists[list] = (lists[list] ?? []).concat(entries);
      start = end;
    }
    this.#parsed = parsed;
    return lists;
  }
}
