import { hash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { Logger } from 'pino';
import { acceptDownload } from '../crds/catalog/download.ts';
import type { RefreshedCatalog } from '../crds/snapshot.ts';

const TIMEOUT_MS = 60_000;
const MAX_BYTES = 32 * 1024 * 1024;
/** Of the rows as JSON. They travel in the snapshot, which must keep its room for the resources. */
const MAX_ROW_BYTES = 8 * 1024 * 1024;
const MAX_RETRY_MS = 300_000;

export interface CatalogSettings {
  url?: string | undefined;
  /** In milliseconds. */
  refresh: number;
}

export interface RefresherOptions {
  url: string;
  refreshMs: number;
  /** What an earlier process took. It counts only if it came from the same URL. */
  saved: Partial<RefreshedCatalog> | undefined;
  log: Logger;
  onChange(): void;
  onResult?(taken: boolean): void;
}

/** Downloads `catalog.url` again and again, and keeps the last good copy. */
export class CatalogRefresher {
  current: RefreshedCatalog | undefined;
  /** Ends with the first download, whatever became of it. */
  readonly tried: Promise<void>;
  readonly #options: RefresherOptions;
  readonly #originName: string;
  readonly #stopped = new AbortController();
  #timer: NodeJS.Timeout | undefined;
  #takenChecksum = '';

  constructor(options: RefresherOptions) {
    const { catalog, catalogOrigin } = options.saved ?? {};
    this.#options = options;
    this.#originName = hash('sha256', options.url).slice(0, 16);
    if (catalog && catalogOrigin?.[0]?.name === this.#originName) this.current = { catalog, catalogOrigin };
    this.tried = this.#refresh();
  }

  stop(): void {
    this.#stopped.abort();
    clearTimeout(this.#timer);
  }

  async #refresh(): Promise<void> {
    const { url, refreshMs, log, onResult } = this.#options;
    const { protocol, host, pathname } = new URL(url);
    const from = `${protocol}//${host}${pathname}`;
    let taken = true;
    try {
      const signal = AbortSignal.any([this.#stopped.signal, AbortSignal.timeout(TIMEOUT_MS)]);
      if (this.#take(await download(new URL(url), signal))) {
        log.info({ url: from, models: this.current?.catalog.length }, 'took a new model catalog');
        this.#options.onChange();
      }
    } catch (error) {
      if (this.#stopped.signal.aborted) return;
      taken = false;
      const { message, cause } = error as Error;
      const why = cause instanceof Error ? `${message}: ${cause.message}` : message;
      log.error({ url: from, cause: why }, 'the model catalog was refused; the last good one stays');
    }
    onResult?.(taken);
    if (this.#stopped.signal.aborted) return;
    this.#timer = setTimeout(
      () => this.#refresh(),
      taken ? refreshMs : Math.min(refreshMs, MAX_RETRY_MS),
    ).unref();
  }

  /** Gives whether anything changed. */
  #take(bytes: Buffer): boolean {
    const checksum = hash('sha256', bytes);
    if (checksum === this.#takenChecksum) return false;
    const isUtf16 = bytes[0] === 0xff && bytes[1] === 0xfe;
    const catalog = acceptDownload(bytes.toString(isUtf16 ? 'utf16le' : 'utf8'), this.current?.catalog ?? []);
    const json = JSON.stringify(catalog);
    if (json.length > MAX_ROW_BYTES) throw new Error(`Its rows take more than ${MAX_ROW_BYTES} bytes.`);
    this.#takenChecksum = checksum;
    if (json === JSON.stringify(this.current?.catalog)) return false;
    this.current = { catalog, catalogOrigin: [{ name: this.#originName, takenAtMs: Date.now() }] };
    return true;
  }
}

async function download(url: URL, signal: AbortSignal): Promise<Buffer> {
  if (url.protocol === 'file:') return readFile(url, { signal });
  // fetch refuses a login in the URL, and would quote it in its error.
  const login =
    url.username && Buffer.from(decodeURIComponent(`${url.username}:${url.password}`)).toString('base64');
  url.username = url.password = '';
  const response = await fetch(url, { signal, headers: login ? { authorization: `Basic ${login}` } : {} });
  if (!response.ok) {
    await response.body?.cancel();
    throw new Error(`The server answered with status ${response.status}.`);
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    size += chunk.length;
    if (size > MAX_BYTES) throw new Error(`It is larger than ${MAX_BYTES} bytes.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
