const PATHS = {
  overview: 'M4 4v16h16M9 16v-4M13.5 16V7M18 16v-6',
  logs: 'M4 6h.01M4 12h.01M4 18h.01M9 6h11M9 12h11M9 18h7',
  budgets: 'M4.5 19a9.5 9.5 0 1 1 15 0M12 14l4-5',
  totals: 'M4 6h16v14H4zM4 10h16M8 4v3M16 4v3',
  users: 'M8 8a4 4 0 1 0 8 0 4 4 0 1 0-8 0M5 20a7 5 0 0 1 14 0',
  keys: 'M4 16a4 4 0 1 0 8 0 4 4 0 1 0-8 0M11 13l8-8M16 8l3 3',
  rules: 'M4 12h5l5-6h6M9 12l5 6h6M17 3l3 3-3 3M17 15l3 3-3 3',
  providers: 'M4 4h16v6H4zM4 14h16v6H4zM8 7h.01M8 17h.01',
  playground: 'M4 5h16v11h-9l-4 4v-4H4z',
  sun: 'M8 12a4 4 0 1 0 8 0 4 4 0 1 0-8 0M12 3v1M12 20v1M3 12h1M20 12h1M5.6 5.6l.7.7M17.7 17.7l.7.7M5.6 18.4l.7-.7M17.7 6.3l.7-.7',
  moon: 'M20 14.5A8.5 8.5 0 1 1 9.5 4 7 7 0 0 0 20 14.5z',
  leave: 'M10 4H5v16h5M10 12h10M16 8l4 4-4 4',
  close: 'M6 6l12 12M18 6 6 18',
  pause: 'M9 6v12M15 6v12',
  play: 'M8 5v14l11-7z',
  download: 'M12 4v11M8 11l4 4 4-4M5 20h14',
  filter: 'M4 7h16M7 12h10M10 17h4',
  alert: 'M12 4 2.5 20h19zM12 10v4M12 17h.01',
};

export type IconName = keyof typeof PATHS;

export const Icon = ({ name }: { name: IconName }) => (
  <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
    <path d={PATHS[name]} />
  </svg>
);

export const Brand = () => (
  <div class="brand">
    <img src="console/favicon.svg" alt="" width="26" height="26" />
    <span>Weir</span>
  </div>
);
