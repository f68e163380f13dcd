import { useState } from 'preact/hooks';
import { get } from '../api.ts';
import { Field, Suggestions } from '../ui/fields.tsx';
import { useLoad } from '../use-load.ts';
import { isToken, type Prompt } from './send-prompt.ts';

async function loadModels(token: string, signal: AbortSignal): Promise<string[]> {
  if (!isToken(token)) return [];
  const list = await get<{ data: { id: string }[] }>('api/playground/models', signal, { 'x-bf-vk': token });
  return list.data.map(({ id }) => id);
}

function sendOnControlEnter(event: KeyboardEvent & { currentTarget: HTMLFormElement }): void {
  if (event.key !== 'Enter' || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  event.currentTarget.requestSubmit();
}

export function PromptForm(props: { running: boolean; onSend(prompt: Prompt): void; onStop(): void }) {
  // The token lives only here and in its field, so leaving the page forgets it.
  const [token, setToken] = useState('');
  const models = useLoad(token, (signal) => loadModels(token, signal));

  function submit(event: Event & { currentTarget: HTMLFormElement }) {
    event.preventDefault();
    if (props.running) return;
    const form = new FormData(event.currentTarget);
    const field = (name: string) => String(form.get(name) ?? '');
    props.onSend({
      token: field('token').trim(),
      model: field('model').trim(),
      system: field('system'),
      text: field('text'),
      maxTokens: Number(field('maxTokens')) || undefined,
      stream: form.has('stream'),
    });
  }

  return (
    <form class="card-body stack" autocomplete="off" onSubmit={submit} onKeyDown={sendOnControlEnter}>
      <Field label="Virtual key token">
        {(id) => (
          <>
            {/* Masked by CSS: a password field would make the browser offer to save it. */}
            <input
              id={id}
              name="token"
              class="masked"
              required
              spellcheck={false}
              autocapitalize="off"
              aria-describedby={`${id}-hint`}
              onChange={(event) => setToken(event.currentTarget.value.trim())}
            />
            <span id={`${id}-hint`} class={models.error ? 'small problem' : 'small muted'}>
              {models.error?.message ?? 'The console does not store it.'}
            </span>
          </>
        )}
      </Field>
      <div class="model-fields">
        <Field label="Model">
          {(id) => (
            <>
              <input
                id={id}
                name="model"
                list={`${id}-list`}
                placeholder="provider/model"
                required
                spellcheck={false}
              />
              <Suggestions id={`${id}-list`} values={models.data} />
            </>
          )}
        </Field>
        <Field label="Max output tokens">
          {(id) => <input id={id} name="maxTokens" type="number" min="1" placeholder="Default" />}
        </Field>
      </div>
      <Field label="System prompt">
        {(id) => <textarea id={id} name="system" rows={2} placeholder="Optional" />}
      </Field>
      <Field label="Message">{(id) => <textarea id={id} name="text" rows={7} required />}</Field>
      <div class="spread">
        <label class="row">
          <input type="checkbox" name="stream" defaultChecked />
          Stream
        </label>
        <div class="row">
          <span class="muted small wide-only">Ctrl + Enter</span>
          {props.running && (
            <button type="button" class="button" onClick={props.onStop}>
              Stop
            </button>
          )}
          <button type="submit" class="button primary" aria-disabled={props.running}>
            Send
          </button>
        </div>
      </div>
    </form>
  );
}
