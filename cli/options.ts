import { delimiter } from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { objectName } from '../crds/schema/fields.ts';

export const DEFAULT_DATA_DIR = '.weir';

/** Every flag has a variable: `--data-dir` is `WEIR_DATA_DIR`. */
export function option(flags: string, description: string): Option {
  const created = new Option(flags, description);
  return created.env(`WEIR_${created.name().replaceAll('-', '_').toUpperCase()}`);
}

/** Drops the values that would set a flag although nobody meant them to. */
export function tidyEnvironment(program: Command, env: NodeJS.ProcessEnv): void {
  for (const command of program.commands) tidyEnvironment(command, env);
  for (const flag of program.options) {
    const value = flag.envVar && env[flag.envVar];
    if (!flag.envVar || value === undefined) continue;
    // Kubernetes sets WEIR_PORT=tcp://... in every pod beside a Service named "weir".
    const serviceLink = flag.envVar.endsWith('_PORT') && value.startsWith('tcp://');
    const switchedOff = flag.isBoolean() && /^(0|false|no|off)$/i.test(value);
    if (value === '' || serviceLink || switchedOff) delete env[flag.envVar];
  }
}

export function port(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65_535)
    throw new InvalidArgumentError('Write a port from 0 to 65535.');
  return Number(text);
}

export function rate(text: string): number {
  if (!/^[1-9]\d{0,5}$/.test(text)) throw new InvalidArgumentError('Write a whole number from 1 to 999999.');
  return Number(text);
}

export const fileOption = () =>
  option(
    '-f, --file <path...>',
    `manifest files or folders; in the variable, separated by "${delimiter}"`,
  ).argParser((text, earlier: string[] = []) => [
    ...earlier,
    ...(text === process.env.WEIR_FILE ? text.split(delimiter) : [text]),
  ]);

export const namespaceOption = () =>
  option(
    '-n, --namespace <name>',
    "Weir's own namespace (default: the pod's or the Providers', else default)",
  ).argParser((text) => {
    if (!objectName.safeParse(text).success) throw new InvalidArgumentError('Write the name of a namespace.');
    return text;
  });

export const redisOption = () => option('--redis <url>', 'the Redis that holds the shared limits');

export const settingsOption = () => option('--settings <file>', 'the settings file');

export const dataDirOption = () =>
  option('--data-dir <dir>', 'the folder for minted tokens, the embedded ledger and the request log').default(
    DEFAULT_DATA_DIR,
  );
