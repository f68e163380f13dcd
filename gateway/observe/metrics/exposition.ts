/** Prometheus's text format. Requests count into plain fields, since prom-client hashes labels at every call. */

export type Labels = Record<string, string | number>;

export const labelText = (labels: Labels): string =>
  Object.entries(labels)
    .filter(([, value]) => value !== '')
    .map(([name, value]) => `${name}="${String(value).replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')}"`)
    .join(',');

export class Histogram {
  readonly #bounds: readonly number[];
  readonly #counts: number[];
  #sum = 0;

  constructor(bounds: readonly number[]) {
    this.#bounds = bounds;
    this.#counts = Array<number>(bounds.length + 1).fill(0);
  }

  observe(value: number): void {
    let index = 0;
    while (index < this.#bounds.length && value > (this.#bounds[index] as number)) index++;
    (this.#counts[index] as number)++;
    this.#sum += value;
  }

  lines(name: string, labels: string): string {
    let [count, text] = [0, ''];
    for (const [index, inBucket] of this.#counts.entries()) {
      count += inBucket;
      text += `${name}_bucket{${labels}${labels && ','}le="${this.#bounds[index] ?? '+Inf'}"} ${count}\n`;
    }
    return count === 0
      ? ''
      : `${text}${name}_sum{${labels}} ${this.#sum}\n${name}_count{${labels}} ${count}\n`;
  }
}

export type Sample = readonly [labels: string, value: number | Histogram];

export function family(
  type: 'counter' | 'gauge' | 'histogram',
  name: string,
  help: string,
  samples: Iterable<Sample>,
): string {
  let text = `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
  for (const [labels, value] of samples)
    text +=
      value instanceof Histogram ? value.lines(name, labels) : `${name}${labels && `{${labels}}`} ${value}\n`;
  return text;
}
