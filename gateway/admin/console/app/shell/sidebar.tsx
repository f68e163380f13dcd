import type { SessionView } from '../../../api-shapes.ts';
import { hrefOf } from '../route.ts';
import { chooseTheme, useTheme } from '../theme.ts';
import { Brand, Icon } from '../ui/icon.tsx';

const PAGES = [
  ['overview', 'Overview'],
  ['logs', 'Logs'],
  ['budgets', 'Budgets'],
  ['totals', 'Daily totals'],
  ['users', 'Users'],
  ['keys', 'Keys'],
  ['rules', 'Rules'],
  ['providers', 'Providers'],
  ['playground', 'Playground'],
] as const;

export function Sidebar(props: { page: string; session: SessionView; onLogOut(): void }) {
  const { page, session, onLogOut } = props;
  const other = useTheme() === 'dark' ? 'light' : 'dark';
  return (
    <header class="sidebar">
      <Brand />
      <nav aria-label="Pages">
        {PAGES.map(([id, label]) => (
          <a key={id} href={hrefOf(id)} aria-current={id === page ? 'page' : undefined}>
            <Icon name={id} />
            {label}
          </a>
        ))}
      </nav>
      <div class="sidebar-tools">
        <button type="button" onClick={() => chooseTheme(other)}>
          <Icon name={other === 'dark' ? 'moon' : 'sun'} />
          {other === 'dark' ? 'Dark theme' : 'Light theme'}
        </button>
        {session.login_required && (
          <button type="button" onClick={onLogOut}>
            <Icon name="leave" />
            Log out
          </button>
        )}
      </div>
      <p class="sidebar-version muted clip" title={`Served by ${session.replica}`}>
        Version {session.version}
      </p>
    </header>
  );
}
