import { randomBytes } from 'node:crypto';

const WINDOW = 16;

/** Secrets to plant, and the search for them. */
export function canaries() {
  const planted = new Map();
  return {
    /** `marks` are characters that an encoding would change. */
    plant(name, { bytes = 20, marks = '' } = {}) {
      const random = randomBytes(bytes).toString('hex');
      return this.add(name, random.slice(0, WINDOW) + marks + random.slice(WINDOW));
    },
    add(name, value) {
      planted.set(name, value);
      return value;
    },
    /** `places` maps a name to its text. Half a secret counts too, as when a message is cut short. */
    foundIn(places) {
      return [...planted].flatMap(([name, value]) => {
        const forms = [value.slice(0, WINDOW), value.slice(-WINDOW), btoa(value).slice(0, WINDOW)];
        return Object.entries(places).flatMap(([place, text]) => {
          const at = Math.max(...forms.map((form) => text.indexOf(form)));
          return at < 0 ? [] : `${name} in ${place}: ${text.slice(Math.max(0, at - 120), at + 40)}`;
        });
      });
    },
  };
}
