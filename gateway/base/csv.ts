/** Where a spreadsheet would start a formula. Some locales split at ";" and tabs, and then ignore our quotes. */
const FORMULA_START = /(^|[;\t\r\n])(?=[\s"]{0,100}[-=+@\uff1d\uff0b\uff0d\uff20]|[\s"]{101})/g;

export const csvText = (value = '') =>
  value === '' ? '' : `"${value.replace(FORMULA_START, "$1'").replaceAll('"', '""')}"`;

/** Without the byte-order mark, Excel would not read it as UTF-8. */
export const csvHead = (columns: readonly string[]): string => `\ufeff${columns.join(',')}\r\n`;

/** An answer to be saved as a file. */
export class CsvFile {
  readonly name: string;
  /** A failure in the first is an error status. A later one breaks the connection, so that no file passes for whole. */
  readonly chunks: AsyncGenerator<string>;

  constructor(name: string, chunks: AsyncGenerator<string>) {
    this.name = name;
    this.chunks = chunks;
  }
}
