import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import type { KubeConfig } from '@kubernetes/client-node';

export interface KubeObject {
  apiVersion?: string;
  kind?: string;
  metadata: {
    name: string;
    namespace?: string;
    uid?: string;
    resourceVersion?: string;
    generation?: number;
    creationTimestamp?: string;
    deletionTimestamp?: string;
    labels?: Record<string, string>;
    annotations?: Record<string, string>;
    ownerReferences?: { apiVersion: string; kind: string; name: string; uid: string; controller?: boolean }[];
    managedFields?: unknown;
  };
  data?: Record<string, string>;
  binaryData?: Record<string, string>;
}

export class KubeError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export const hasStatus = (error: unknown, ...statuses: number[]): boolean =>
  error instanceof KubeError && statuses.includes(error.status);

/** `api` is `v1` or `group/version`. Without a namespace the path spans the cluster. */
export function kubePath(api: string, plural: string, namespace?: string, name?: string): string {
  const root = api === 'v1' ? '/api/v1' : `/apis/${api}`;
  return `${root}${namespace ? `/namespaces/${namespace}` : ''}/${plural}${name ? `/${name}` : ''}`;
}

const REQUEST_IDLE_MS = 30_000;

/**
 * JSON calls to the API server. The official client supplies configuration and credentials; its own
 * calls are not used because each opens a new TLS connection.
 */
export class KubeClient {
  readonly #config: KubeConfig;
  readonly #server: string;
  readonly #agent: https.Agent | undefined;
  readonly #beforeWrite: (() => Promise<void>) | undefined;

  /** From `KUBECONFIG`, `~/.kube/config` or the pod's service account. */
  static async connect(): Promise<KubeClient> {
    // Imported here, and only this module, as the whole library takes a second to load.
    const { KubeConfig } = await import('@kubernetes/client-node/dist/config.js');
    const config = new KubeConfig();
    config.loadFromDefault();
    return new KubeClient(config);
  }

  constructor(config: KubeConfig, beforeWrite?: () => Promise<void>) {
    const cluster = config.getCurrentCluster();
    // With nothing to load, the library makes up a cluster at this address.
    if (!cluster || (cluster.name === 'cluster' && cluster.server === 'http://localhost:8080')) {
      throw new Error('No Kubernetes cluster is configured. Run in a pod, or set KUBECONFIG.');
    }
    this.#config = config;
    this.#beforeWrite = beforeWrite;
    this.#server = cluster.server.replace(/\/$/, '');
    const direct = this.#server.startsWith('https:') && !cluster.proxyUrl;
    this.#agent = direct ? new https.Agent({ keepAlive: true }) : undefined;
  }

  /** A client whose every write waits for `beforeWrite`, which may also refuse it. */
  gated(beforeWrite: () => Promise<void>): KubeClient {
    return new KubeClient(this.#config, beforeWrite);
  }

  /** The namespace of the kubeconfig's context, or of the pod. */
  get namespace(): string | undefined {
    return this.#config.getContextObject(this.#config.getCurrentContext())?.namespace?.trim();
  }

  async get<T = KubeObject>(path: string): Promise<T | undefined> {
    try {
      return await this.send<T>('GET', path);
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  /** A PATCH is a JSON merge patch. */
  async send<T = KubeObject>(method: string, path: string, body?: object, signal?: AbortSignal): Promise<T> {
    if (method !== 'GET') await this.#beforeWrite?.();
    return JSON.parse(await text(await this.open(method, path, { body, signal, idleMs: REQUEST_IDLE_MS })));
  }

  async open(
    method: string,
    path: string,
    { body, signal, idleMs }: { body?: object; signal?: AbortSignal; idleMs: number },
  ): Promise<IncomingMessage> {
    const type = method === 'PATCH' ? 'application/merge-patch+json' : 'application/json';
    const payload = body === undefined ? '' : JSON.stringify(body);
    const headers = {
      accept: 'application/json',
      'content-type': type,
      'content-length': Buffer.byteLength(payload),
      'user-agent': 'weir',
    };
    const options: https.RequestOptions = { method, signal, headers };
    await this.#config.applyToHTTPSOptions(options);
    options.agent = this.#agent ?? options.agent;

    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const request = (this.#server.startsWith('https:') ? https : http).request(
        this.#server + path,
        options,
        resolve,
      );
      request.setTimeout(idleMs, () =>
        request.destroy(new Error(`The API server was silent for ${idleMs} ms`)),
      );
      request.on('error', reject).end(payload);
    });
    const status = response.statusCode ?? 0;
    if (status < 300) return response;
    throw new KubeError(
      status,
      `${method} ${path.split('?')[0]}: ${status} ${statusMessage(await text(response))}`,
    );
  }

  close(): void {
    this.#agent?.destroy();
  }
}

function statusMessage(body: string): string {
  try {
    return String(JSON.parse(body).message);
  } catch {
    return body.slice(0, 200).trim();
  }
}
