import { writeFileSync } from 'node:fs';
import { InputError } from '../../gateway/config/yaml-file.ts';
import type { Choices } from './context.ts';
import { convert } from './convert.ts';
import { readJsonFile } from './json-file.ts';

interface Flags extends Choices {
  namespace?: string;
  writeSettings?: string;
  overwrite?: boolean;
}

/** Prints all the manifests or none, since the output may go straight to kubectl. */
export async function importBifrost(path: string, flags: Flags): Promise<void> {
  const { manifests, settings, notes } = convert(await readJsonFile(path), flags, process.env);
  if (!manifests) throw new InputError([...notes, `${path}: Found no providers or virtual keys to import.`]);
  if (flags.writeSettings !== undefined) writeSettings(flags.writeSettings, settings, flags.overwrite);
  process.stdout.write(manifests);
  for (const note of notes) console.error(note);
}

function writeSettings(path: string, text: string, overwrite = false): void {
  try {
    writeFileSync(path, text, { flag: overwrite ? 'w' : 'wx' });
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const reason =
      code === 'EEXIST' ? 'It exists. Pass --overwrite to replace it' : `Cannot write it: ${message}`;
    throw new InputError([`${path}: ${reason}.`]);
  }
}
