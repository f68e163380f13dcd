/** What a plugin is written against: `import type { PluginFactory } from 'weir-gateway/plugin'`. */

/** A module's default export. It is called once, at the start, with the `config` of its settings entry. */
export type PluginFactory<Config = Record<string, unknown>> = (config: Config) => Plugin | Promise<Plugin>;

type Result<T> = T | void | Promise<T | undefined> | Promise<void>;

/** Hooks change things only through what they return. Bodies are text, in the caller's own protocol. */
export interface Plugin {
  name: string;
  /** Whether a hook that throws, hangs or returns nonsense fails the request, or is passed over. */
  onError: 'fail' | 'continue';
  /** For each call of a hook. Default: 5000. */
  timeoutMs?: number;
  /** Once, after the key is known and before the body is parsed. */
  httpPre?(ctx: Context, request: HttpRequest): Result<Edit | Answer | Refusal>;
  /** Once, however the request ends. What it returns counts only if `response.body` is set. */
  httpPost?(ctx: Context, response: HttpResponse): Result<(Edit & { status?: number }) | Refusal>;
  /** For each provider and model that is tried, before its budgets are asked. */
  modelPre?(ctx: Context, call: ModelCall): Result<{ body: string } | Answer | Refusal>;
  /** After that call, and its retries, have ended and been charged. `body` replaces a whole reply or an error. */
  modelPost?(ctx: Context, result: ModelResult): Result<{ body: string } | Refusal>;
  /** For each event of a stream, one at a time and in order. */
  streamChunk?(ctx: Context, chunk: StreamChunk): Result<{ data: string } | { drop: true } | Refusal>;
}

/** One plugin's view of one request. */
export interface Context {
  readonly requestId: string;
  readonly key: { namespace: string; name: string; team?: string; customer?: string };
  /** For passing things between this plugin's hooks. */
  readonly state: Map<string, unknown>;
  /** Goes to the request's span and log row, under the plugin's name. */
  log(level: 'debug' | 'info' | 'warn' | 'error', message: string): void;
}

export interface HttpRequest {
  method: string;
  path: string;
  /** In lower case, and without those that carry credentials. */
  headers: Record<string, string>;
  /** Absent for an upload, and for a route that takes none. */
  body?: string;
}

export interface HttpResponse {
  /** 499 if the caller left. */
  status: number;
  headers: Record<string, string>;
  /** Absent if the reply was streamed, is not text, or had nobody to go to. */
  body?: string;
}

export interface ModelCall {
  /** Such as `chat_completion`. */
  type: string;
  provider: string;
  model: string;
  /** 0 for the primary. */
  fallbackIndex: number;
  stream: boolean;
  /** An edit is for this call alone, and cannot change its model. */
  body?: string;
}

export interface ModelResult extends Omit<ModelCall, 'body'> {
  error?: { status: number; type: string; message: string };
  usage?: { inputTokens: number; outputTokens: number };
  costUsd?: number;
  /** The reply, unless it is a stream or an error. */
  body?: string;
}

export interface StreamChunk {
  /** The event's name, in the protocols that have them. */
  event?: string;
  /** JSON. */
  data: string;
}

export interface Edit {
  /** Null removes a header. */
  headers?: Record<string, string | null>;
  body?: string;
}

/** Sent as it is, and no provider is called. Its type is JSON unless `headers` says otherwise. */
export interface Answer {
  answer: { status?: number; headers?: Record<string, string>; body: string };
}

/** An error in the caller's protocol. */
export interface Refusal {
  refuse: {
    message: string;
    /** Default: 403. */
    status?: number;
    /** From a model hook: go on to the next fallback, if there is one. */
    fallback?: boolean;
  };
}
