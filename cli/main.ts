import { Command } from 'commander';
import { LOG_LEVELS } from '../gateway/config/settings.ts';
import { InputError } from '../gateway/config/yaml-file.ts';
import { DEFAULT_HUB_URL } from '../gateway/providers/huggingface/backends.ts';
import {
  dataDirOption,
  fileOption,
  namespaceOption,
  option,
  port,
  rate,
  redisOption,
  settingsOption,
  tidyEnvironment,
} from './options.ts';
import { VERSION } from './package-files.ts';

/** Each command loads only its own code. */
export async function main(argv: string[], onListening?: (url: string) => void): Promise<void> {
  const program = new Command('weir').description('An LLM gateway that Kubernetes runs.').version(VERSION);

  program
    .command('serve')
    .description('run a gateway, on manifest files or on what the operator publishes')
    .addOption(fileOption())
    .addOption(option('--kubernetes', "follow the operator's snapshot").conflicts('file'))
    .addOption(settingsOption())
    .addOption(option('--host <address>', 'the address to listen on').default('127.0.0.1'))
    .addOption(option('--port <port>', 'the port to listen on').default(8080).argParser(port))
    .addOption(
      option('--admin-port <port>', 'serve the console, /api and /metrics here instead').argParser(port),
    )
    .addOption(redisOption())
    .addOption(option('--postgres <url>', 'the PostgreSQL that holds the request log of all replicas'))
    .addOption(dataDirOption())
    .addOption(namespaceOption())
    .action(async (flags) => {
      const url = await (await import('./serve.ts')).serve(flags);
      onListening?.(url);
    });

  program
    .command('operator')
    .description("compile the cluster's resources for the gateways")
    .addOption(namespaceOption())
    .addOption(redisOption())
    .addOption(
      option('--settings <file>', 'the gateways\' settings file, of which it reads "catalog" and "alerts"'),
    )
    .addOption(option('--tenancy', 'also watch the namespaces labelled weir.dev/team'))
    .addOption(
      option(
        '--gateway-url <url>',
        'the address in minted Secrets (default: http://weir.<namespace>.svc:8080)',
      ),
    )
    .addOption(option('--leader-elect', 'work only while holding a Lease, so that several replicas can run'))
    .addOption(
      option('--write-rate <n>', 'the most writes a second for tokens, status and Events')
        .default(100)
        .argParser(rate),
    )
    .addOption(option('--host <address>', 'the address to listen on').default('127.0.0.1'))
    .addOption(option('--admin-port <port>', 'serve /health, /ready and /metrics').argParser(port))
    .addOption(option('--log-level <level>', 'the least that is logged').choices(LOG_LEVELS).default('info'))
    .action(async (flags) => (await import('./operate.ts')).operate(flags));

  program
    .command('generate-secrets')
    .description('create Secrets with a random "password", unless they exist')
    .argument('<name...>')
    .addOption(namespaceOption())
    .action(async (names, flags) => (await import('./generate-secrets.ts')).generateSecrets(names, flags));

  program
    .command('validate')
    .description('check manifests without a cluster; "-f -" reads standard input')
    .addOption(fileOption().makeOptionMandatory())
    .addOption(namespaceOption())
    .action(async (flags) => (await import('./validate.ts')).validate(flags));

  program
    .command('explain')
    .description('show where a request would go, or what would refuse it')
    .addOption(fileOption().makeOptionMandatory())
    .addOption(option('--key <name>', "a VirtualKey's name, or namespace/name").makeOptionMandatory())
    .addOption(option('--model <model>', 'the model that the request names').makeOptionMandatory())
    .addOption(option('--header <name=value...>', 'request headers'))
    .addOption(settingsOption())
    .addOption(redisOption())
    .addOption(dataDirOption())
    .addOption(namespaceOption())
    .action(async (flags) => (await import('./explain.ts')).explainRequest(flags));

  program
    .command('models')
    .description('show what Weir believes about a model, and from which source')
    .argument('[name]', 'a model, a Provider, or provider/model; without it, a summary')
    .addOption(fileOption())
    .addOption(option('--ask', 'also ask each Provider in the manifests for its own list'))
    .addOption(settingsOption())
    .addOption(dataDirOption())
    .addOption(namespaceOption())
    .action(async (name, flags) => (await import('./models/models.ts')).showModels(name, flags));

  program
    .command('huggingface')
    .description('be an inference provider on the Hugging Face Hub')
    .command('sync')
    .description("make the Hub's mapping match the models that Providers mark; the token is HF_TOKEN")
    .addOption(fileOption().makeOptionMandatory())
    .addOption(option('--partner <name>', 'your name as a provider on the Hub').makeOptionMandatory())
    .addOption(option('--dry-run', 'only print the changes'))
    .addOption(option('--allow-empty', 'delete every entry if no model is marked'))
    .addOption(option('--hub-url <url>', "the Hub's address").default(DEFAULT_HUB_URL))
    .addOption(namespaceOption())
    .action(async (flags) => (await import('./huggingface/sync.ts')).sync(flags));

  program
    .command('import')
    .description("turn another gateway's configuration into manifests")
    .command('bifrost')
    .description("print manifests for Bifrost's config.json, and list what is not carried over")
    .argument('<file>', 'the config.json, or "-" for standard input')
    .addOption(
      option('--empty-lists <meaning>', 'what an empty allow-list means: all in v1.4, none since').choices([
        'all',
        'none',
      ]),
    )
    .addOption(option('--local', 'also print Secrets that "weir serve -f" fills from the environment'))
    .addOption(
      option('--publish <names>', 'variables or fields that are safe in a ConfigMap, with commas').argParser(
        (text, earlier: string[] = []) => [...earlier, ...text.split(',')],
      ),
    )
    .addOption(option('--allow-wider', 'import access even where Weir cannot keep a restriction on it'))
    .addOption(option('--write-settings <file>', 'also write the settings file'))
    .addOption(option('--overwrite', 'replace the settings file if it exists'))
    .addOption(namespaceOption())
    .action(async (file, flags) => (await import('./import/import-bifrost.ts')).importBifrost(file, flags));

  tidyEnvironment(program, process.env);
  try {
    await program.parseAsync(argv);
  } catch (error) {
    const text = error instanceof InputError ? error.message : `error: ${(error as Error).message}`;
    process.stderr.write(`${text}\n`, () => process.exit(1));
  }
}
