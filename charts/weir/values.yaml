# Default: the release's name, with "-weir" added unless it holds that word.
fullnameOverride: ""

# No image is published. Build one, and push or load it.
image:
  repository: weir
  # Default: the chart's appVersion.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

crds:
  # They upgrade with the chart and outlive it. Turn this off for a cluster's second release.
  install: true

rbac:
  # Adds Weir's kinds to the cluster's view, edit and admin roles.
  aggregate: true

# Lets namespaces labelled weir.dev/team hold keys, Budgets and rules.
# The operator can then read and write Secrets in every namespace.
tenancy: false

# The gateway's settings file. A change rolls the gateways.
settings: {}

# Files for /etc/weir-plugins. Each runs once "settings.plugins" names it: { module: /etc/weir-plugins/mine.mjs }.
plugins:
  # Their text, by file name. A change rolls the gateways.
  sources: {}
  # A ConfigMap with more of them. Restart the gateways after changing it.
  existingConfigMap: ""

# The login for the console and /api on the admin port.
admin:
  username: admin
  # A Secret with "password". Default: one is generated in the cluster.
  existingSecret: ""

gateway:
  # Used only without autoscaling.
  replicas: 2
  autoscaling:
    enabled: true
    minReplicas: 2
    maxReplicas: 10
    # Of the CPU request. 0 turns it off.
    cpuPercent: 70
    # Per pod. 0 turns it off. It needs an adapter that serves weir_active_requests as a custom metric.
    requestsInFlight: 0
    behavior: {}
  # A gateway runs on one core, so add pods rather than CPU.
  resources:
    requests: { cpu: 500m, memory: 256Mi }
    limits: { memory: 1Gi }
  serviceAccount:
    # For cloud identity, such as eks.amazonaws.com/role-arn.
    annotations: {}
  podDisruptionBudget: { enabled: true, maxUnavailable: 1 }
  # Default: across zones and nodes, where the scheduler can.
  topologySpreadConstraints: []
  podSecurityContext: { runAsUser: 65532, runAsGroup: 65532 }
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  # For traces, such as [{ name: OTEL_EXPORTER_OTLP_ENDPOINT, value: "http://collector:4318" }].
  env: []
  volumes: []
  volumeMounts: []

operator:
  # One leads and the others wait.
  replicas: 2
  logLevel: info
  # The most writes a second for tokens, status and Events.
  writeRate: 100
  # The address in minted Secrets. Default: the Service's.
  gatewayUrl: ""
  resources:
    requests: { cpu: 100m, memory: 128Mi }
    limits: { memory: 768Mi }
  serviceAccount:
    annotations: {}
  podDisruptionBudget: { enabled: true, maxUnavailable: 1 }
  topologySpreadConstraints: []
  podSecurityContext: { runAsUser: 65532, runAsGroup: 65532 }
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  env: []
  volumes: []
  volumeMounts: []

redis:
  # Set one of these to use a Redis of your own. The chart then runs none.
  external:
    # Without a password.
    url: ""
    # A Secret with "url".
    existingSecret: ""
  # A Secret with "password", which must not hold "%". Default: one is generated in the cluster.
  existingSecret: ""
  image:
    repository: redis
    tag: 7.2-alpine
    digest: ""
    pullPolicy: IfNotPresent
  persistence:
    # Without it, a restart of Redis forgets batches in progress, and may forget the latest spend.
    enabled: true
    # It can grow later, if the StorageClass allows that.
    size: 1Gi
    # Default: the cluster's.
    storageClass: ""
    # A PersistentVolumeClaim to use in place of the chart's own.
    existingClaim: ""
  # Redis refuses writes above this. Keep it well below the memory limit, at which it would be killed.
  maxMemory: 600mb
  resources:
    requests: { cpu: 100m, memory: 128Mi }
    limits: { memory: 1Gi }
  podSecurityContext: { runAsUser: 999, runAsGroup: 999, fsGroup: 999 }
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

# Holds the request log.
postgres:
  # Without it, each gateway keeps a log of its own, which goes with its pod.
  enabled: true
  # Set one of these to use a PostgreSQL of your own. The chart then runs none.
  external:
    # Without a password: postgres://user@host:5432/database.
    url: ""
    # A Secret with "url".
    existingSecret: ""
  # A Secret with "password", for either PostgreSQL. Default: one is generated in the cluster for the chart's own.
  existingSecret: ""
  image:
    repository: postgres
    # Another major version cannot read this one's volume.
    tag: 17-alpine
    digest: ""
    pullPolicy: IfNotPresent
  persistence:
    enabled: true
    # It can grow later, if the StorageClass allows that.
    size: 10Gi
    # Default: the cluster's.
    storageClass: ""
    # A PersistentVolumeClaim to use in place of the chart's own.
    existingClaim: ""
  # Each gateway takes up to 5, also while it drains.
  maxConnections: 200
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }
  podSecurityContext: { runAsUser: 70, runAsGroup: 70, fsGroup: 70, fsGroupChangePolicy: OnRootMismatch }
  podAnnotations: {}
  podLabels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

service:
  type: ClusterIP
  port: 8080
  annotations: {}

# The controller must not buffer replies, and must allow long requests and large bodies.
ingress:
  enabled: false
  className: ""
  annotations: {}
  hosts: []
  tlsSecret: ""

httpRoute:
  enabled: false
  parentRefs: []
  # 0s is none: Envoy's default of 15 s would cut long answers. "" leaves the field out, as GKE needs.
  requestTimeout: 0s
  hostnames: []

# Redis and PostgreSQL then take connections only from Weir's pods.
networkPolicy:
  enabled: false
  # NetworkPolicy peers that may call the gateways. Default: all.
  clients: []
  # Those that may reach the admin ports, such as Prometheus. Default: none, and serviceMonitor needs some.
  admins: []

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# The alerts in files/alerts.yaml, for this namespace.
prometheusRule:
  enabled: false
  labels: {}

# A ConfigMap for Grafana's sidecar. One dashboard serves all of a cluster's releases.
grafanaDashboard:
  enabled: false
  labels: { grafana_dashboard: "1" }
  annotations: {}
