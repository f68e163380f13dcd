/** What bytes really are, whatever type they are declared as. */

const IMAGE = /^(\x89PNG|\xff\xd8\xff|GIF8|RIFF.{4}WEBP|.{4}ftyp(hei|mif|avi))/s;
/** Compressed documents, and containers of sound or video. */
const PACKED =
  /^(PK|\xd0\xcf|.\x8b|OggS|fLaC|RIFF|FORM|FLV|\x30\x26\xb2|.\x45\xdf\xa3|.{4}(ftyp|moov|mdat))/s;
const MP3 = /^(ID3|\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff])/;
/** Below 8 kHz, a WAV file could play for longer than its size suggests. */
const LEAST_WAV_BYTES_PER_SECOND = 8000;

export const HEAD_BYTES = 1200;

/** `plain` takes no more tokens than it has bytes. Nothing says how many a `packed` one takes. */
export function contentKind(head: Buffer): 'image' | 'packed' | 'plain' {
  const text = head.toString('latin1', 0, HEAD_BYTES);
  // A PDF may have up to 1 kB of anything before its header.
  if (text.includes('%PDF-')) return 'packed';
  if (IMAGE.test(text)) return 'image';
  return PACKED.test(text) && !isPlainSound(head) ? 'packed' : 'plain';
}

export function isPlainSound(head: Buffer): boolean {
  const text = head.toString('latin1', 0, 16);
  if (MP3.test(text)) return true;
  if (!/^RIFF.{4}WAVEfmt /s.test(text) || head.length < 36) return false;
  const [format, rate, bits] = [head.readUInt16LE(20), head.readUInt32LE(24), head.readUInt16LE(34)];
  return format === 1 && (rate * bits) / 8 >= LEAST_WAV_BYTES_PER_SECOND;
}
