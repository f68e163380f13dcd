import { useEffect, useState } from 'preact/hooks';

export type Theme = 'light' | 'dark';

const STORED_AS = 'weir-theme';
const CHANGED = 'weir:theme';
const systemIsDark = matchMedia('(prefers-color-scheme: dark)');
const { dataset } = document.documentElement;

const systemTheme = (): Theme => (systemIsDark.matches ? 'dark' : 'light');
const currentTheme = (): Theme =>
  dataset.theme === 'dark' || dataset.theme === 'light' ? dataset.theme : systemTheme();

try {
  dataset.theme = localStorage.getItem(STORED_AS) ?? '';
} catch {
  // Storage is blocked, so the system's theme holds.
}
systemIsDark.addEventListener('change', () => dispatchEvent(new Event(CHANGED)));

/** Choosing the system's own theme goes back to following the system. */
export function chooseTheme(theme: Theme): void {
  dataset.theme = theme === systemTheme() ? '' : theme;
  dispatchEvent(new Event(CHANGED));
  try {
    localStorage.setItem(STORED_AS, dataset.theme);
  } catch {
    // Storage is blocked, so the choice lasts until the next load.
  }
}

export function useTheme(): Theme {
  const [theme, setTheme] = useState(currentTheme);
  useEffect(() => {
    const update = () => setTheme(currentTheme());
    addEventListener(CHANGED, update);
    return () => removeEventListener(CHANGED, update);
  }, []);
  return theme;
}
