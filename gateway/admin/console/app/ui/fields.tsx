import type { ComponentChildren } from 'preact';
import { useId, useState } from 'preact/hooks';

interface Choice {
  label: string;
  value: string;
  options: { id: string; label: string }[];
  onChange(value: string): void;
}

export function Field({ label, children }: { label: string; children(id: string): ComponentChildren }) {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {children(id)}
    </div>
  );
}

export const Select = ({ label, value, options, onChange }: Choice) => (
  <Field label={label}>
    {(id) => (
      <select id={id} value={value} onChange={(event) => onChange(event.currentTarget.value)}>
        {options.map((option) => (
          <option key={option.id} value={option.id}>
            {option.label}
          </option>
        ))}
      </select>
    )}
  </Field>
);

/** Radio buttons underneath, so the arrow keys work. */
export function Segments({ label, value, options, onChange }: Choice) {
  const name = useId();
  return (
    <div class="segments" role="radiogroup" aria-label={label}>
      {options.map(({ id, label }) => (
        <label key={id}>
          <input type="radio" name={name} checked={id === value} onChange={() => onChange(id)} />
          {label}
        </label>
      ))}
    </div>
  );
}

export const Suggestions = ({ id, values = [] }: { id: string; values?: string[] }) => (
  <datalist id={id}>
    {values.map((value) => (
      <option key={value} value={value} />
    ))}
  </datalist>
);

interface Entry extends Omit<Choice, 'options'> {
  type?: 'text' | 'number' | 'date' | 'datetime-local';
  placeholder?: string;
  suggestions?: string[];
}

/** Reports its text on Enter, on leaving, and when a suggestion is picked. */
export function Input({ label, value, type = 'text', placeholder, suggestions, onChange }: Entry) {
  // What is being typed must outlive the renders that live rows cause, but not a change from outside.
  const [draft, setDraft] = useState({ over: value, text: value });
  if (draft.over !== value) setDraft({ over: value, text: value });
  return (
    <Field label={label}>
      {(id) => (
        <>
          <input
            id={id}
            // Preact types `input` as a union by `type`, which a union value cannot pick from.
            type={type as 'text'}
            step={type === 'number' ? 'any' : undefined}
            list={`${id}-list`}
            value={draft.over === value ? draft.text : value}
            placeholder={placeholder}
            autocomplete="off"
            spellcheck={false}
            onInput={(event) => setDraft({ over: value, text: event.currentTarget.value })}
            onChange={(event) => onChange(event.currentTarget.value.trim())}
          />
          <Suggestions id={`${id}-list`} values={suggestions} />
        </>
      )}
    </Field>
  );
}
