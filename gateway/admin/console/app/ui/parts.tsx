import type { ComponentChildren } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';

export type Tone = 'neutral' | 'good' | 'warn' | 'bad' | 'info';

interface Titled {
  title: string;
  /** Goes opposite the title. */
  aside?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, about, aside, children }: Titled & { about: string }) {
  const heading = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => {
    document.title = `${title} · Weir`;
    // As after a real page load, a screen reader names the page and Tab goes on from its top.
    heading.current?.focus();
  }, [title]);
  return (
    <>
      <header class="page-head">
        <div>
          <h1 ref={heading} tabIndex={-1}>
            {title}
          </h1>
          <p class="muted">{about}</p>
        </div>
        <div class="row">{aside}</div>
      </header>
      {children}
    </>
  );
}

export const Card = ({ title, aside, children }: Titled) => (
  <section class="card" aria-label={title}>
    <header class="card-head">
      <h2>{title}</h2>
      <div class="row">{aside}</div>
    </header>
    {children}
  </section>
);

export const Badge = ({ tone = 'neutral', children }: { tone?: Tone; children: ComponentChildren }) => (
  <span class={`badge ${tone}`}>{children}</span>
);

export const widthOf = (share: number): string => `${Math.min(1, Math.max(0, share || 0)) * 100}%`;

/** Shares are from 0 to 1. It is hidden from screen readers: put the numbers beside it. */
export const Meter = ({ share, held = 0, tone = 'info' }: { share: number; held?: number; tone?: Tone }) => (
  <div class={`meter ${tone}`} aria-hidden="true">
    <span style={{ width: widthOf(share) }} />
    <span class="held" style={{ width: widthOf(held) }} />
  </div>
);

type Pair = [label: string, value: ComponentChildren];

/** Labelled values, without those that are empty. */
export const Facts = ({ of, look = 'facts' }: { of: Pair[]; look?: 'facts' | 'figures' | 'tiles' }) => (
  <dl class={look}>
    {of
      .filter(([, value]) => value)
      .map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
  </dl>
);
