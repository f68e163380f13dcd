import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { asApiError, call, SESSION_PATH } from '../api.ts';
import { Field } from '../ui/fields.tsx';
import { Brand } from '../ui/icon.tsx';
import { Notice } from '../ui/states.tsx';

export function Login({ onDone }: { onDone(): void }) {
  const [problem, setProblem] = useState('');
  const username = useRef<HTMLInputElement>(null);
  const password = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    document.title = 'Log in · Weir';
    username.current?.focus();
  }, []);

  async function logIn(event: Event) {
    event.preventDefault();
    setProblem('');
    try {
      const body = { username: username.current?.value, password: password.current?.value };
      await call(SESSION_PATH, { method: 'POST', body });
      onDone();
    } catch (error) {
      const { status, message } = asApiError(error);
      setProblem(status === 401 ? 'Wrong username or password.' : message);
      password.current?.focus();
      password.current?.select();
    }
  }

  return (
    <main class="centred">
      <form class="card login stack" onSubmit={logIn}>
        <Brand />
        <div>
          <h1>Log in</h1>
          <p class="muted">Use the gateway's admin login.</p>
        </div>
        {problem && <Notice tone="bad">{problem}</Notice>}
        <Field label="Username">
          {(id) => <input id={id} ref={username} name="username" autocomplete="username" required />}
        </Field>
        <Field label="Password">
          {(id) => (
            <input
              id={id}
              ref={password}
              name="password"
              type="password"
              autocomplete="current-password"
              required
            />
          )}
        </Field>
        <button type="submit" class="button primary">
          Log in
        </button>
      </form>
    </main>
  );
}
