import { baseUrl, headerName, isOwnHeader } from '../../crds/schema/fields.ts';
import { formatPath } from '../../crds/schema/parse-fields.ts';
import type { Report } from './report.ts';
import type { Value } from './schema-parts.ts';

const SECRET_HEADER = /auth|key|token|secret|pass|pwd|credential|cookie|session|signature|jwt/i;
const PLAIN_HEADER = /^(openai-(organization|project|beta)|anthropic-(beta|version)|user-agent)$/i;
/** A scheme, a vendor's prefix, a UUID, or a long run of characters that is not a word. */
const SECRET_TEXT =
  /\b(Bearer|Basic) |\bsk[-_]|:\/\/[^/]*@|[0-9a-f]{8}(-[0-9a-f]{4}){3}|(?=[A-Za-z]*\d)[A-Za-z0-9]{16}|[A-Za-z]{24}/;

/** A value that cannot go into a resource. Its message never holds the value. */
export class Unusable extends Error {}

/** Guards the fields that end up in a ConfigMap. Where in doubt it refuses, and --publish overrules it. */
export class Published {
  readonly #allowed: ReadonlySet<string>;
  readonly #env: NodeJS.ProcessEnv;
  readonly #report: Report;

  constructor(allowed: string[], env: NodeJS.ProcessEnv, report: Report) {
    this.#allowed = new Set(allowed);
    this.#env = env;
    this.#report = report;
  }

  /** Gives what `make` makes, or reports why `whole` is left out. */
  attempt<T>(whole: object, make: () => T): T | undefined {
    try {
      return make();
    } catch (error) {
      if (!(error instanceof Unusable)) throw error;
      return this.#report.lost(this.#report.at(whole), error.message);
    }
  }

  text(value: Value): string;
  text(value: Value | undefined): string | undefined;
  text(value: Value | undefined): string | undefined {
    if (!value) return undefined;
    const field = this.#report.at(value).at(-1);
    if (value.source === 'vault') throw new Unusable(`Weir reads no vault. Write ${field} out in the file.`);
    if (value.source === 'env' && !this.#isAllowed(value))
      throw new Unusable(
        `${field} is a variable, and Weir takes it only as plain text. ${this.#advice(value)}`,
      );
    const text = value.source === 'env' ? this.#env[value.text]?.trim() : value.text;
    if (!text) {
      this.#report.fault(this.#report.at(value), `${value.text} is not set. Export it, or drop --publish.`);
      throw new Unusable('Not set.');
    }
    if (this.#report.holdsSecret(text) || text.includes('PRIVATE KEY'))
      throw new Unusable(`${field} holds a credential, and would be published in a ConfigMap.`);
    return text;
  }

  /** `finish` turns Bifrost's form of the address into Weir's. */
  url(value: Value | undefined, finish = (text: string) => text): string | undefined {
    if (!value) return undefined;
    const field = this.#report.at(value).at(-1);
    const url = finish(this.text(value));
    if (!baseUrl.safeParse(url).success || !URL.canParse(url))
      throw new Unusable(`${field} must be an http:// or https:// URL with no credentials or query.`);
    if (SECRET_TEXT.test(new URL(url).pathname) && !this.#isAllowed(value))
      throw new Unusable(`The path in ${field} may hold a secret. ${this.#advice(value)}`);
    return url;
  }

  isSecretHeader(name: string, value: Value): boolean {
    if (this.#isAllowed(value)) return false;
    if (value.source !== 'text' || this.#report.holdsSecret(value.text)) return true;
    return !PLAIN_HEADER.test(name) && (SECRET_HEADER.test(name) || SECRET_TEXT.test(value.text));
  }

  header(name: string, value: Value): string {
    if (!headerName.safeParse(name).success || isOwnHeader(name))
      throw new Unusable(`A Provider cannot set ${name}. A credential belongs in a ProviderKey.`);
    if (this.isSecretHeader(name, value))
      throw new Unusable(`${name} may hold a secret. ${this.#advice(value)}`);
    const text = this.text(value);
    if (!/^[ -~]{1,4096}$/.test(text)) throw new Unusable(`${name} must be one line of ASCII text.`);
    return text;
  }

  #isAllowed(value: Value): boolean {
    return this.#allowed.has(this.#handle(value));
  }

  #handle(value: Value): string {
    return value.source === 'env' ? value.text : formatPath(this.#report.at(value));
  }

  #advice(value: Value): string {
    const handle = this.#handle(value);
    return `If it is safe in a ConfigMap, pass --publish ${/^[-\w.]+$/.test(handle) ? handle : `'${handle}'`}.`;
  }
}
