import { z } from 'zod';
import { LOG_LEVELS, settingsSchema } from '../gateway/config/settings.ts';

/** The chart's values. Helm checks them after merging in the defaults, so most fields are required. */

const texts = z.record(z.string(), z.string());
/** Passed on as it is. The API server checks it. */
const kubeObject = z.record(z.string(), z.unknown());
const kubeList = z.array(kubeObject);
const count = z.int().min(1);

const image = z.strictObject({
  repository: z.string().min(1),
  tag: z.string(),
  digest: z.string().regex(/^(sha256:[0-9a-f]{64})?$/),
  pullPolicy: z.enum(['Always', 'IfNotPresent', 'Never']),
});

const quantities = z.record(z.string(), z.union([z.string(), z.number()])).optional();

const pod = {
  resources: z.strictObject({ requests: quantities, limits: quantities }).optional(),
  podAnnotations: texts,
  podLabels: texts,
  podSecurityContext: kubeObject.optional(),
  nodeSelector: texts,
  tolerations: kubeList,
  affinity: kubeObject,
  priorityClassName: z.string(),
};

const program = {
  ...pod,
  replicas: z.int().min(0),
  serviceAccount: z.strictObject({ annotations: texts }),
  topologySpreadConstraints: kubeList,
  podDisruptionBudget: z.strictObject({
    enabled: z.boolean(),
    maxUnavailable: z.union([z.int().min(0), z.string().regex(/^\d+%$/)]),
  }),
  env: kubeList,
  volumes: kubeList,
  volumeMounts: kubeList,
};

const store = (urlWithoutPassword: RegExp) => ({
  ...pod,
  external: z.strictObject({
    // A password here would be stored with the release and shown in every pod's spec.
    url: z.string().regex(urlWithoutPassword),
    existingSecret: z.string(),
  }),
  existingSecret: z.string(),
  image,
  persistence: z.strictObject({
    enabled: z.boolean(),
    size: z.string(),
    storageClass: z.string(),
    existingClaim: z.string(),
  }),
});

export const valuesSchema = z.strictObject({
  // Helm adds this when the chart is another's dependency.
  global: kubeObject.optional(),
  // For that chart's "condition".
  enabled: z.boolean().optional(),
  fullnameOverride: z.string().max(42),
  image,
  imagePullSecrets: z.array(z.strictObject({ name: z.string() })),
  crds: z.strictObject({ install: z.boolean() }),
  rbac: z.strictObject({ aggregate: z.boolean() }),
  tenancy: z.boolean(),
  settings: settingsSchema,
  plugins: z.strictObject({
    sources: z.record(z.string().regex(/^\w[\w.-]{0,252}$/), z.string()),
    existingConfigMap: z.string(),
  }),
  admin: z.strictObject({ username: z.string().min(1), existingSecret: z.string() }),
  gateway: z.strictObject({
    ...program,
    autoscaling: z.strictObject({
      enabled: z.boolean(),
      minReplicas: count,
      maxReplicas: count,
      cpuPercent: z.int().min(0),
      requestsInFlight: z.int().min(0),
      behavior: kubeObject,
    }),
  }),
  operator: z.strictObject({
    ...program,
    logLevel: z.enum(LOG_LEVELS),
    writeRate: count.max(999_999),
    gatewayUrl: z.string().regex(/^(https?:\/\/\S+)?$/),
  }),
  redis: z.strictObject({
    ...store(/^(rediss?(\+sentinel|\+cluster)?:\/\/[^@]+)?$/),
    maxMemory: z.string().regex(/^\d+[kmg]b$/),
  }),
  postgres: z.strictObject({
    enabled: z.boolean(),
    ...store(/^(postgres(ql)?:\/\/([^:@/\s]+@)?[^@\s]+)?$/),
    maxConnections: z.int().min(10).max(10_000),
  }),
  service: z.strictObject({
    type: z.enum(['ClusterIP', 'NodePort', 'LoadBalancer']),
    port: count.max(65_535),
    annotations: texts,
  }),
  ingress: z.strictObject({
    enabled: z.boolean(),
    className: z.string(),
    annotations: texts,
    hosts: z.array(z.string()),
    tlsSecret: z.string(),
  }),
  httpRoute: z.strictObject({
    enabled: z.boolean(),
    parentRefs: kubeList,
    requestTimeout: z.string(),
    hostnames: z.array(z.string()),
  }),
  networkPolicy: z.strictObject({ enabled: z.boolean(), clients: kubeList, admins: kubeList }),
  serviceMonitor: z.strictObject({ enabled: z.boolean(), interval: z.string(), labels: texts }),
  prometheusRule: z.strictObject({ enabled: z.boolean(), labels: texts }),
  grafanaDashboard: z.strictObject({ enabled: z.boolean(), labels: texts, annotations: texts }),
});
