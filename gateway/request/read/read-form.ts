import type { Readable } from 'node:stream';
import { Busboy } from '@fastify/busboy';
import { HEAD_BYTES } from '../../base/content-kind.ts';
import { badRequest, GatewayError, OVERLOADED } from '../../base/errors.ts';
import { MEGABYTE } from '../../base/memory.ts';
import { type Form, MAX_FORM_FIELDS, type Part, type Upload } from '../../base/uploads/form.ts';
import { LEAST_SPOOL_BYTES } from '../capacity/sizes.ts';
import type { Exchange } from '../exchange.ts';
import { bodyStream } from './body-stream.ts';

const LIMITS = { files: 32, fields: MAX_FORM_FIELDS, fieldMegabytes: 32 };
/** As it came, decoded, and in a worker thread. */
const TEXT_COPIES = 5;
const NEWLINE = 0x0a;

const tooLarge = (what: string) =>
  new GatewayError(413, 'request_too_large', `The form is over the limit of ${what}.`);

/** Files go to disk as they arrive, since the fields that say where they are bound may come after them. */
export function readForm(exchange: Exchange): Promise<Form> {
  const { incoming, client, claim, services } = exchange;
  const { maxUploadMegabytes } = services.settings.requests;
  const { 'content-type': type = '', 'content-length': stated } = incoming.headers;
  const overall = () => tooLarge(`${maxUploadMegabytes} MB`);
  if (Number(stated) > maxUploadMegabytes * MEGABYTE) throw overall();
  const parser = newParser(type);

  return new Promise((resolve, reject) => {
    const parts: (Part<Upload> | Promise<Part<Upload>>)[] = [];
    const files: Readable[] = [];
    const size = { all: 0, text: 0, files: 0, counted: 0 };
    const stop = (error: Error) => {
      stream.off('data', count).unpipe(parser);
      for (const file of files) file.destroy();
      discard();
      reject(error instanceof GatewayError ? error : badRequest(`The form is broken: ${error.message}.`));
    };
    const count = ({ length }: Buffer) => {
      size.all += length;
      if (size.all > maxUploadMegabytes * MEGABYTE) return stop(overall());
      // Whatever has not gone to a file is in memory.
      const kept = size.all - size.files;
      if (kept > (LIMITS.fieldMegabytes + 1) * MEGABYTE)
        return stop(tooLarge(`${LIMITS.fieldMegabytes} MB of text`));
      const more = Math.max(0, kept - size.counted);
      if (more > 0 && !claim.take('memory', more * TEXT_COPIES)) return stop(OVERLOADED);
      size.counted += more;
    };
    parser.on('file', (name = '', file, filename = '', _encoding, fileType) => {
      files.push(file.on('error', stop));
      const onDisk = (bytes: number) => {
        size.files += bytes;
      };
      const part = keepFile(exchange, file, { filename, type: fileType }, onDisk).then(
        (upload) => [name, upload] as const,
      );
      part.catch(stop);
      parts.push(part);
    });
    parser.on('field', (name = '', value, _nameCut, valueCut) => {
      size.text += value.length;
      if (valueCut || size.text > LIMITS.fieldMegabytes * MEGABYTE)
        stop(tooLarge(`${LIMITS.fieldMegabytes} MB of text`));
      parts.push([name, value]);
    });
    parser.on('filesLimit', () => stop(tooLarge(`${LIMITS.files} files`)));
    parser.on('fieldsLimit', () => stop(tooLarge(`${LIMITS.fields} fields`)));
    parser
      .on('error', (error) => stop(error as Error))
      .on('finish', () => Promise.all(parts).then(resolve, stop));
    const { stream, discard } = bodyStream(exchange, stop);

    stream.on('data', count).pipe(parser);
    client.whenCancelled(stop);
  });
}

function newParser(type: string) {
  const { files, fields, fieldMegabytes } = LIMITS;
  try {
    return new Busboy({
      headers: { 'content-type': type },
      limits: { files, fields, fieldSize: fieldMegabytes * MEGABYTE },
    });
  } catch {
    throw badRequest('Content-Type has no boundary. Leave that header to the library that writes the form.');
  }
}

async function keepFile(
  { claim, spools }: Exchange,
  file: Readable,
  { filename, type }: Pick<Upload, 'filename' | 'type'>,
  onDisk: (bytes: number) => void,
): Promise<Upload> {
  if (!claim.take('disk', LEAST_SPOOL_BYTES)) throw OVERLOADED;
  const spool = await spools.open();
  let [line, longestLine] = [0, 0];
  for await (const chunk of file as AsyncIterable<Buffer>) {
    if (!claim.take('disk', chunk.length)) throw OVERLOADED;
    await spool.append(chunk);
    onDisk(chunk.length);
    // To within two chunks.
    longestLine = Math.max(longestLine, line + chunk.length);
    line = chunk.includes(NEWLINE) ? chunk.length - chunk.lastIndexOf(NEWLINE) : line + chunk.length;
  }
  const head = await spool.read(0, HEAD_BYTES);
  // In UTF-16 that byte is also a part of other characters.
  const isUtf16 = ['fffe', 'feff'].includes(head.toString('hex', 0, 2));
  return { ...spool.asFile(filename, type), head, spool, longestLine: isUtf16 ? spool.length : longestLine };
}
