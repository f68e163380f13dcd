import { useEffect, useRef, useState } from 'preact/hooks';
import { count, duration, NONE, targetName, usd } from '../format.ts';
import { LogDetail } from '../logs/log-detail.tsx';
import { Badge, Card, Facts, Page } from '../ui/parts.tsx';
import { Empty, Notice } from '../ui/states.tsx';
import { PromptForm } from './prompt-form.tsx';
import { type Prompt, type Reply, sendPrompt } from './send-prompt.ts';

export function PlaygroundPage({ logged }: { logged: boolean }) {
  const [reply, setReply] = useState<Reply | undefined>(undefined);
  const [inspected, setInspected] = useState('');
  const abort = useRef<AbortController | null>(null);
  const stop = () => abort.current?.abort();
  // A reply that nobody reads would still be paid for.
  useEffect(() => stop, []);

  function onSend(prompt: Prompt) {
    abort.current = new AbortController();
    void sendPrompt(prompt, abort.current.signal, setReply);
  }
  const running = reply?.state === 'running';
  const logId = logged && !running && reply?.logId;
  const aside = (
    <>
      {logId && (
        <button type="button" class="link" onClick={() => setInspected(logId)}>
          Show log entry
        </button>
      )}
      <span role="status">{reply && <Outcome {...reply} />}</span>
    </>
  );

  return (
    <Page title="Playground" about="Send a real request with a virtual key. Its rules and budgets apply.">
      <div class="pairs">
        <Card title="Prompt">
          <PromptForm running={running} onSend={onSend} onStop={stop} />
        </Card>
        <Card title="Reply" aside={aside}>
          {reply ? (
            <ReplyView {...reply} />
          ) : (
            <Empty icon="playground" title="Nothing sent yet">
              <p>The reply appears here, with the route that it took and what it cost.</p>
            </Empty>
          )}
        </Card>
      </div>
      {inspected && <LogDetail id={inspected} onClose={() => setInspected('')} />}
    </Page>
  );
}

function Outcome({ state, error }: Reply) {
  if (error) return <Badge tone="bad">failed</Badge>;
  return (
    <Badge tone={state === 'done' ? 'good' : 'neutral'}>
      {state === 'running' && <span class="spinner" />}
      {state}
    </Badge>
  );
}

function ReplyView({ requested, text, extra, usage, finishReason, error }: Reply) {
  const { routing_info: route, applied_output_cap: cap, cost, unpriced, latency } = extra;
  const primary =
    route?.is_fallback && targetName({ provider: route.primary_provider, model: route.primary_model });
  return (
    <div class="card-body stack">
      {text && <p class="reply">{text}</p>}
      {error && (
        <Notice tone="bad">
          <strong>{[error.status, error.type].filter(Boolean).join(' ')}</strong> {error.message}
        </Notice>
      )}
      {usage && (
        <Facts
          look="figures"
          of={[
            ['Cost', unpriced ? 'unpriced' : usd(cost?.total_cost ?? 0)],
            ['Tokens in', count(usage.prompt_tokens)],
            ['Tokens out', count(usage.completion_tokens)],
            ['Latency', latency === undefined ? NONE : duration(latency)],
          ]}
        />
      )}
      {route && (
        <Facts
          of={[
            ['Asked for', requested],
            ['Served by', targetName(route)],
            ['Provider key', route.key],
            ['Fell back from', primary],
            ['Output cap', cap && `${count(cap)} tokens, the most that its budget affords`],
            ['Finish reason', finishReason],
          ]}
        />
      )}
    </div>
  );
}
