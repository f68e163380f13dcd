/** The forms that one model's name takes. Nothing here says anything about a model. */

/** Of Bedrock's inference profiles. */
const GEOGRAPHY = /^(global|us-gov|us|eu|apac|au|jp|ca|in|kr|sa|uk|emea|amer)\.(?=[a-z-]+\.)/;

/** An ARN ends in the id of its model or profile, unless it is an application's own. */
const PATHS = /^arn:.*\/|^(publishers\/[^/]+\/)?models\/|^~/;

/** A fine-tuned model's own part, a client's context marker, a route or window, and the versions. */
const SUFFIXES = [
  /(?<=^ft:[^:]+):.*$/,
  /\[\w+\]$/,
  /(?<!^ft):(?!\d$)[\w-]+$/,
  /-v\d(:\d)?$(?<=\..*)|(?<=-\d):0$/,
  /@[\w-]+$|-20\d\d-?\d\d-?\d\d$|-latest$/,
];

export const geographyOf = (name: string): string | undefined => GEOGRAPHY.exec(name)?.[1];

export const withoutGeography = (name: string): string => name.replace(GEOGRAPHY, '');

export const plainName = (name: string): string => name.toLowerCase().replace(PATHS, '');

/** From the name itself to its barest form. */
export function formsOf(name: string): string[] {
  const forms = [name];
  for (const suffix of SUFFIXES) forms.push((forms.at(-1) as string).replace(suffix, ''));
  return [...new Set(forms)];
}

/** What all the forms of a name share. Vendors write a version with a dot or with a dash. */
export const stemOf = (name: string): string =>
  (formsOf(name).at(-1) as string).replace(/(?<=\d)\.(?=\d)/g, '-');

export function patternOf(glob: string): RegExp {
  const pieces = glob.split('*').map((piece) => piece.replace(/[^\w]/g, '\\$&'));
  return new RegExp(`^${pieces.join('.*')}$`, 'i');
}
