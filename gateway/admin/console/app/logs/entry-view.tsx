import type { ComponentChildren } from 'preact';
import type { LogEntry, PluginLine } from '../../../api-shapes.ts';
import { count, duration, fullTime, NONE, targetName, usd } from '../format.ts';
import { hrefOf } from '../route.ts';
import { Badge, Facts, type Tone } from '../ui/parts.tsx';
import { Notice } from '../ui/states.tsx';
import { Attempts } from './attempts.tsx';
import { costOf, Status } from './status.tsx';

const LEVELS: Record<PluginLine['level'], Tone> = {
  debug: 'neutral',
  info: 'info',
  warn: 'warn',
  error: 'bad',
};
const ENGINES: Record<string, string> = {
  'routing-rule': 'A routing rule',
  governance: 'A draw by weight',
  direct: 'The name in the request',
};

const Section = ({ title, children }: { title: string; children: ComponentChildren }) => (
  <section class="section" aria-label={title}>
    <h3>{title}</h3>
    {children}
  </section>
);

export function EntryView({ entry }: { entry: LogEntry }) {
  const { error, content, attempt_trail, tool_calls = [], time_to_first_token } = entry;
  const ended = entry.status !== 'processing';
  const plugins = Object.entries(entry.plugin_logs ?? {});
  const metadata = Object.entries(entry.metadata ?? {});
  return (
    <>
      <div class="section">
        <div class="row">
          <strong class="headline">{targetName(entry) || entry.requested_model || entry.object}</strong>
          <Status entry={entry} />
        </div>
        {error && (
          <Notice tone="bad">
            <strong>{error.type}</strong> {error.message}
          </Notice>
        )}
        <Facts
          look="figures"
          of={[
            ['Cost', costOf(entry)],
            ['Tokens', ended ? count(entry.token_usage.total_tokens) : NONE],
            ['Latency', ended ? duration(entry.latency) : NONE],
            ['First token', time_to_first_token !== undefined && duration(time_to_first_token)],
          ]}
        />
      </div>
      <Route entry={entry} />
      {attempt_trail.length > 0 && (
        <Section title="Attempts">
          <Attempts attempts={attempt_trail} latencyMs={entry.latency} />
        </Section>
      )}
      {tool_calls.length > 0 && (
        <Section title="Tool calls">
          {tool_calls.map((tool, index) => (
            <div key={index} class="row">
              <Badge tone={tool.status === 'success' ? 'good' : 'bad'}>{tool.status}</Badge>
              <code>{tool.name}</code>
              <span class="muted">{duration(tool.duration)}</span>
            </div>
          ))}
        </Section>
      )}
      {plugins.length > 0 && (
        <Section title="Plugins">
          {plugins.map(([name, lines]) => (
            <PluginLines key={name} name={name} lines={lines} arrivedMs={Date.parse(entry.timestamp)} />
          ))}
        </Section>
      )}
      {content?.input && <Content title="Prompt" text={content.input} />}
      {content?.output && <Content title="Reply" text={content.output} />}
      <Details entry={entry} />
      {metadata.length > 0 && (
        <Section title="Metadata">
          <Facts of={metadata} />
        </Section>
      )}
    </>
  );
}

function Route({ entry }: { entry: LogEntry }) {
  const { cache, routing_engine_used: engine, routing_rule_id: lastRule } = entry;
  const rules = entry.rules ?? (lastRule ? [{ id: lastRule }] : []);
  const matched = rules.map(({ id, when }) => (
    <div key={id} class="rule">
      {id}
      {when && <code>{when}</code>}
    </div>
  ));
  return (
    <Section title="Route">
      <Facts
        of={[
          ['Virtual key', entry.virtual_key_id || 'Not identified'],
          ['Team', entry.team_id],
          ['Customer', entry.customer_id],
          ['User', entry.user],
          ['Asked for', entry.requested_model],
          ['Chosen by', ENGINES[engine] ?? engine],
          [rules.length > 1 ? 'Rules that matched' : 'Rule that matched', rules.length > 0 && matched],
          ['Provider key', entry.selected_key_id],
          ['Cache', cache && `A ${cache.hit_type} hit, which saved ${usd(cache.saved)}`],
        ]}
      />
    </Section>
  );
}

const PluginLines = ({
  name,
  lines,
  arrivedMs,
}: {
  name: string;
  lines: PluginLine[];
  arrivedMs: number;
}) => (
  <details class="plugin" open>
    <summary>
      {name} <span class="muted">({lines.length})</span>
    </summary>
    <ol>
      {lines.map(({ level, message, timestamp }, index) => (
        <li key={index}>
          <span class="muted number">+{duration(Math.max(0, timestamp - arrivedMs))}</span>
          <Badge tone={LEVELS[level]}>{level}</Badge>
          <code>{message}</code>
        </li>
      ))}
    </ol>
  </details>
);

function indented(text: string): string {
  try {
    return /^[[{]/.test(text) ? JSON.stringify(JSON.parse(text), null, 2) : text;
  } catch {
    return text;
  }
}

const Content = ({ title, text }: { title: string; text: string }) => (
  <Section title={title}>
    <pre class="content">{indented(text)}</pre>
  </Section>
);

function Details({ entry }: { entry: LogEntry }) {
  const { prompt_tokens, completion_tokens, cached_tokens, total_tokens } = entry.token_usage;
  const cached = cached_tokens ? ` (${count(cached_tokens)} cached)` : '';
  const tokens = `${count(prompt_tokens)} in${cached}, ${count(completion_tokens)} out`;
  const parent = entry.parent_request_id;
  return (
    <Section title="Details">
      <Facts
        of={[
          ['Time', fullTime(entry.timestamp)],
          ['Type', entry.object],
          ['Tokens', total_tokens > 0 && `${tokens}${entry.estimated ? ', estimated' : ''}`],
          ['Request id', <code>{entry.request_id}</code>],
          ['Part of', parent && <a href={hrefOf('logs', { id: parent })}>{parent}</a>],
          ['Trace id', entry.trace_id && <code>{entry.trace_id}</code>],
          ['Replica', entry.replica],
        ]}
      />
    </Section>
  );
}
