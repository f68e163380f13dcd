import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { RequestTrace } from './request-trace.ts';

const CLOSE_TIMEOUT_MS = 3000;

export interface Tracing {
  start(incoming: IncomingMessage, startedMs: number): RequestTrace;
  close(): Promise<void>;
}

/** The SDK alone would export to localhost when nothing is set. */
function hasExporter(env: NodeJS.ProcessEnv): boolean {
  if (env.OTEL_SDK_DISABLED?.trim().toLowerCase() === 'true' || env.OTEL_TRACES_EXPORTER?.trim() === 'none')
    return false;
  return [
    'OTEL_TRACES_EXPORTER',
    'OTEL_EXPORTER_OTLP_ENDPOINT',
    'OTEL_EXPORTER_OTLP_TRACES_ENDPOINT',
    'OTEL_CONFIG_FILE',
  ].some((name) => env[name]?.trim());
}

/** Without an exporter, none of OpenTelemetry is even loaded. */
export async function startTracing(version: string, log: Logger): Promise<Tracing | undefined> {
  const { env } = process;
  if (!hasExporter(env)) return undefined;
  const [{ startNodeSdk }, { diag, DiagLogLevel, trace }, { RequestTrace }] = await Promise.all([
    import('@opentelemetry/sdk-node'),
    import('@opentelemetry/api'),
    import('./request-trace.ts'),
  ]);
  if (!/(^|,)\s*service\.name=/.test(env.OTEL_RESOURCE_ATTRIBUTES ?? '')) env.OTEL_SERVICE_NAME ||= 'weir';
  // The detector for the process would export its arguments, which may hold a database's password.
  env.OTEL_NODE_RESOURCE_DETECTORS ||= 'service,host';
  const sdk = startNodeSdk({
    resourceAttributes: { 'service.version': version },
    metricReaders: [],
    logRecordProcessors: [],
  });
  if (!env.OTEL_LOG_LEVEL) {
    const warn = (text: string) => log.warn({ cause: causeOf(text) }, 'tracing has a problem');
    const logger = { error: warn, warn, info() {}, debug() {}, verbose() {} };
    diag.setLogger(logger, { logLevel: DiagLogLevel.WARN, suppressOverrideMessage: true });
  }
  const tracer = trace.getTracer('weir', version);
  return {
    start: (incoming, startedMs) => RequestTrace.ofRequest(tracer, incoming, startedMs),
    close: () =>
      Promise.race([sdk.shutdown().catch(() => {}), sleep(CLOSE_TIMEOUT_MS, undefined, { ref: false })]),
  };
}

/** A failed export arrives as a whole error in JSON. */
const causeOf = (text: string): string => /"message":"([^"]+)/.exec(text)?.[1] ?? String(text).slice(0, 300);
