import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';
import { Busboy } from '@fastify/busboy';
import { badRequest, GatewayError } from '../../base/errors.ts';
import { type Form, MAX_FORM_FIELDS, type Part, type Upload } from '../../base/uploads/form.ts';
import type { Spools } from '../../base/uploads/spool.ts';
import type { Settings } from '../../config/settings.ts';
import type { ClientConnection } from '../relay/client-connection.ts';
import { bodyStream } from './body-stream.ts';

const LIMITS = { files: 32, fields: MAX_FORM_FIELDS, fieldMegabytes: 32 };
const MEGABYTE = 1024 * 1024;
const HEAD_BYTES = 16;

const tooLarge = (what: string) =>
  new GatewayError(413, 'request_too_large', `The form is over the limit of ${what}.`);

/** Files go to disk as they arrive, since the fields that say where they are bound may come after them. */
export function readForm(
  incoming: IncomingMessage,
  client: ClientConnection,
  spools: Spools,
  { maxUploadMegabytes }: Settings['requests'],
): Promise<Form> {
  const { 'content-type': type = '', 'content-length': stated } = incoming.headers;
  const overall = () => tooLarge(`${maxUploadMegabytes} MB`);
  if (Number(stated) > maxUploadMegabytes * MEGABYTE) throw overall();
  const parser = newParser(type);

  return new Promise((resolve, reject) => {
    const parts: (Part<Upload> | Promise<Part<Upload>>)[] = [];
    const files: Readable[] = [];
    const size = { all: 0, text: 0 };
    const stop = (error: Error) => {
      stream.off('data', count).unpipe(parser);
      for (const file of files) file.destroy();
      discard();
      reject(error instanceof GatewayError ? error : badRequest(`The form is broken: ${error.message}.`));
    };
    const count = ({ length }: Buffer) => {
      size.all += length;
      if (size.all > maxUploadMegabytes * MEGABYTE) stop(overall());
    };
    parser.on('file', (name = '', file, filename = '', _encoding, fileType) => {
      files.push(file.on('error', stop));
      const part = keepFile(file, spools, filename, fileType).then((upload) => [name, upload] as const);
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
    const { stream, discard } = bodyStream(incoming, stop);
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

async function keepFile(file: Readable, spools: Spools, filename: string, type: string): Promise<Upload> {
  const spool = await spools.open();
  for await (const chunk of file) await spool.append(chunk);
  return { ...spool.asFile(filename, type), head: await spool.read(0, HEAD_BYTES) };
}
