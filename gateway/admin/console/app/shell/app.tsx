import { useEffect, useErrorBoundary, useState } from 'preact/hooks';
import type { SessionView } from '../../../api-shapes.ts';
import { asApiError, call, get, SESSION_IN_DOUBT, SESSION_PATH } from '../api.ts';
import { BudgetsPage } from '../budgets/budgets-page.tsx';
import { KeysPage } from '../keys/keys-page.tsx';
import { LogsPage } from '../logs/logs-page.tsx';
import { OverviewPage } from '../overview/overview-page.tsx';
import { PlaygroundPage } from '../playground/playground-page.tsx';
import { ProvidersPage } from '../providers/providers-page.tsx';
import { hrefOf, type Query, useRoute } from '../route.ts';
import { RulesPage } from '../rules/rules-page.tsx';
import { TotalsPage, UsersPage } from '../totals/totals-page.tsx';
import { Empty, Failure, Loading, Notice } from '../ui/states.tsx';
import { useLoad } from '../use-load.ts';
import { Login } from './login.tsx';
import { Sidebar } from './sidebar.tsx';

export function App() {
  const { data, error, reload } = useLoad('session', (signal) => get<SessionView>(SESSION_PATH, signal));
  useEffect(() => {
    addEventListener(SESSION_IN_DOUBT, reload);
    return () => removeEventListener(SESSION_IN_DOUBT, reload);
  }, [reload]);

  if (error?.status === 401) return <Login onDone={reload} />;
  if (data) return <Console session={data} onLoggedOut={reload} />;
  return <main class="centred">{error ? <Failure error={error} retry={reload} /> : <Loading />}</main>;
}

function Console({ session, onLoggedOut }: { session: SessionView; onLoggedOut(): void }) {
  const { page, query } = useRoute();
  const [problem, setProblem] = useState('');
  const logOut = () =>
    call(SESSION_PATH, { method: 'DELETE' }).then(onLoggedOut, (error) =>
      setProblem(asApiError(error).message),
    );
  return (
    <div class="shell">
      <Sidebar page={page} session={session} onLogOut={logOut} />
      <main class="stack">
        {problem && <Notice tone="bad">You are still logged in. {problem}</Notice>}
        <CurrentPage key={page} page={page} query={query} session={session} />
      </main>
    </div>
  );
}

function CurrentPage({ page, query, session }: { page: string; query: Query; session: SessionView }) {
  const [crash] = useErrorBoundary(console.error);
  if (crash) {
    return (
      <Empty icon="alert" title="This page broke">
        <p>Reload to try again. The browser's console has the error.</p>
      </Empty>
    );
  }
  switch (page) {
    case 'overview':
      return <OverviewPage query={query} />;
    case 'logs':
      return <LogsPage query={query} store={session.log_store} />;
    case 'budgets':
      return <BudgetsPage query={query} />;
    case 'totals':
      return <TotalsPage query={query} />;
    case 'users':
      return <UsersPage query={query} />;
    case 'keys':
      return <KeysPage query={query} />;
    case 'rules':
      return <RulesPage query={query} />;
    case 'providers':
      return <ProvidersPage replica={session.replica} />;
    case 'playground':
      return <PlaygroundPage logged={session.log_store !== 'off'} />;
    default:
      return (
        <Empty icon="alert" title="No such page">
          <a href={hrefOf('overview')}>Go to the overview</a>
        </Empty>
      );
  }
}
