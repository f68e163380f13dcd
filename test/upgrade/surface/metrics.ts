/** Each metric's type, and the labels of Weir's own. Node's labels depend on what the process is doing. */
export function metricsIn(text) {
  const types = [...text.matchAll(/^# TYPE (\S+) (\S+)$/gm)].map(([, name, type]) => `${name} is a ${type}`);
  const labels = [...text.matchAll(/^((?:weir|http)_\w+)\{(.*)\}/gm)].flatMap(([, name, pairs]) =>
    [...pairs.matchAll(/(\w+)="(?:[^"\\]|\\.)*"/g)].map(([, label]) => `${name} has ${label}`),
  );
  return [...types, ...labels];
}
