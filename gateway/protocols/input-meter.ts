import { contentKind, HEAD_BYTES, isPlainSound } from '../base/content-kind.ts';
import type { InputSize, Media } from './input-size.ts';
import type { StateRef } from './protocol.ts';
import { fileRefs } from './request-body.ts';
import { BYTES_PER_TOKEN } from './usage.ts';

/** Images are billed by size in pixels, not bytes. The most is gpt-4o-mini's 48,169 tokens. */
export const IMAGE_TOKENS = { bound: 50_000, estimate: 1000 };
const ENCODED_MEDIA_BYTES_PER_TOKEN = 100;
const DATA_URL = /^data:([^;,]*)[^,]*,/;
const NOT_AN_IMAGE = /\.(pdf|txt|md|csv|html|docx?|xlsx?|mp3|wav|flac|ogg|aac|mp4|mov|webm)($|[?#])/i;

/** Works out a request's input tokens from its size and the media in it, by what that really is. */
export class InputMeter {
  hasAudio = false;
  turn = -1;
  readonly files: StateRef[] = [];
  #media: Media[] | undefined;
  #encodedBytes = 0;

  /** A `data:` URL or any other, in the place of an image or a document. */
  url(url: unknown, place: 'image' | 'document'): void {
    if (typeof url !== 'string') return;
    const [head, mime] = DATA_URL.exec(url.slice(0, 500)) ?? [];
    if (head) this.data(url.slice(head.length), mime || place);
    else if (place === 'document' && !/^\w+:/.test(url.slice(0, 20))) this.data(url, place);
    else this.link(place === 'image' && !NOT_AN_IMAGE.test(url));
  }

  link(isImage: boolean): void {
    this.#add(isImage ? 'image' : 'linked', 0, isImage);
  }

  /** In base64. A provider goes by the declared type, so only what is an image both ways counts as one. */
  data(base64: unknown, mime: string): void {
    if (typeof base64 !== 'string') return;
    const type = mime.toLowerCase();
    this.hasAudio ||= /^(audio|video)/.test(type);
    if (type.startsWith('text') || type === 'application/json') return;
    const head = Buffer.from(base64.slice(0, HEAD_BYTES * 2), 'base64');
    // Decoders skip white space, and so much of it hides what the data is.
    const isPadded = head.length < HEAD_BYTES && base64.length > HEAD_BYTES * 2;
    const kind = isPadded ? 'packed' : contentKind(head);
    if (kind === 'image') this.#add('image', type.startsWith('image') ? base64.length : 0);
    else if (
      kind === 'packed' ||
      type.startsWith('video') ||
      (type.startsWith('audio') && !isPlainSound(head))
    )
      this.#add('packed', 0);
    // A server may read more formats than Weir knows. Text, which has no zero bytes, keeps its own bound.
    else if (type.startsWith('image')) this.#add('image', head.includes(0) ? base64.length : 0);
    if (kind === 'packed' || /^(audio|video)/.test(type)) this.#encodedBytes += base64.length;
  }

  /** A file that the provider holds. */
  file(id: unknown, field: string, place: 'image' | 'document'): void {
    this.files.push(...fileRefs([id], field, place === 'document'));
    if (id && place === 'image') this.#add('image', 0);
  }

  measure(body: Buffer): { hasAudio: boolean; input: InputSize } {
    const media = this.#media;
    const images = media?.filter(({ kind }) => kind === 'image') ?? [];
    const bytes = images.reduce((left, image) => left - image.bytes, body.length);
    const tokens =
      (bytes - this.#encodedBytes) / BYTES_PER_TOKEN + this.#encodedBytes / ENCODED_MEDIA_BYTES_PER_TOKEN;
    return {
      hasAudio: this.hasAudio,
      input: {
        bound: bytes + images.length * IMAGE_TOKENS.bound,
        estimate: Math.ceil(tokens) + images.length * IMAGE_TOKENS.estimate,
        media,
      },
    };
  }

  #add(kind: Media['kind'], bytes: number, isRemote?: boolean): void {
    this.#media ??= [];
    this.#media.push({ kind, turn: this.turn, bytes, ...(isRemote && { isRemote }) });
  }
}
