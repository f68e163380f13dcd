{{- define "weir.name" -}}
{{- $default := contains "weir" .Release.Name | ternary .Release.Name (printf "%s-weir" .Release.Name) -}}
{{- .Values.fullnameOverride | default $default | trunc 42 | trimSuffix "-" -}}
{{- end -}}

{{/* Those below that need a component take (list $ "gateway"). */}}

{{- define "weir.selector" -}}
app.kubernetes.io/name: weir
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end -}}

{{- define "weir.labels" -}}
{{- $ := first . -}}
{{ include "weir.selector" . }}
app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $.Release.Service }}
helm.sh/chart: {{ printf "%s-%s" $.Chart.Name $.Chart.Version | replace "+" "_" }}
{{- end -}}

{{- define "weir.metadata" -}}
{{- $ := first . -}}
name: {{ include "weir.name" $ }}-{{ last . }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "weir.labels" . | nindent 2 }}
{{- end -}}

{{/* Without versions, which would restart Redis and PostgreSQL at every upgrade. */}}
{{- define "weir.podLabels" -}}
{{- merge (include "weir.selector" . | fromYaml) (get (first .).Values (last .)).podLabels | toYaml -}}
{{- end -}}

{{- define "weir.podSpec" -}}
{{- $ := first . -}}
{{- $values := get $.Values (last .) -}}
{{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") -}}
{{- $spec := dict "enableServiceLinks" false "securityContext" (merge (deepCopy ($values.podSecurityContext | default dict)) $restricted) -}}
{{- range $field := list "nodeSelector" "tolerations" "affinity" "priorityClassName" -}}
{{- with get $values $field }}{{ $_ := set $spec $field . }}{{ end -}}
{{- end -}}
{{- with $.Values.imagePullSecrets }}{{ $_ := set $spec "imagePullSecrets" . }}{{ end -}}
{{- toYaml $spec -}}
{{- end -}}

{{- define "weir.spread" -}}
{{- $component := . -}}
topologySpreadConstraints:
{{- with (get (first .).Values (last .)).topologySpreadConstraints }}
  {{- toYaml . | nindent 2 }}
{{- else }}
  {{- range list "topology.kubernetes.io/zone" "kubernetes.io/hostname" }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    matchLabelKeys: [pod-template-hash]
    labelSelector:
      matchLabels:
        {{- include "weir.selector" $component | nindent 8 }}
  {{- end }}
{{- end }}
{{- end -}}

{{- define "weir.container" -}}
{{- $ := first . -}}
{{- $image := (get $.Values (last .)).image | default $.Values.image -}}
image: {{ printf "%s:%s%s" $image.repository ($image.tag | default $.Chart.AppVersion) (empty $image.digest | ternary "" (print "@" $image.digest)) | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
resources:
  {{- (get $.Values (last .)).resources | default dict | toYaml | nindent 2 }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
terminationMessagePolicy: FallbackToLogsOnError
{{- end -}}

{{/* Liveness is patient: a restart would cut every stream of a pod that is only busy. */}}
{{- define "weir.probes" -}}
startupProbe:
  httpGet: { path: /health, port: admin }
  periodSeconds: 1
  timeoutSeconds: 3
  failureThreshold: 120
readinessProbe:
  httpGet: { path: /ready, port: admin }
  periodSeconds: 2
  timeoutSeconds: 5
livenessProbe:
  httpGet: { path: /health, port: admin }
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 6
{{- end -}}

{{- define "weir.dataVolume" -}}
{{- $persistence := (get (first .).Values (last .)).persistence -}}
- name: data
  {{- if $persistence.enabled }}
  persistentVolumeClaim:
    claimName: {{ $persistence.existingClaim | default (print "weir-" (last .)) | quote }}
  {{- else }}
  emptyDir: {}
  {{- end }}
{{- end -}}

{{/* Not a claim template, which no upgrade could change. */}}
{{- define "weir.claim" -}}
{{- $persistence := (get (first .).Values (last .)).persistence -}}
{{- if and $persistence.enabled (not $persistence.existingClaim) }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  {{- /* Without the release's name, so that a renamed release keeps its data. */}}
  name: weir-{{ last . }}
  namespace: {{ (first .).Release.Namespace | quote }}
  labels:
    {{- include "weir.selector" . | nindent 4 }}
  annotations:
    helm.sh/resource-policy: keep
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
spec:
  accessModes: [ReadWriteOnce]
  {{- with $persistence.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: { storage: {{ quote $persistence.size }} }
{{- end }}
{{- end -}}

{{- define "weir.ownRedis" -}}
{{- with .Values.redis.external -}}
{{- if and .url .existingSecret }}{{ fail "Set redis.external.url or redis.external.existingSecret, not both." }}{{ end -}}
{{- if contains "sentinelPassword" .url }}{{ fail "Put a url with a password in redis.external.existingSecret." }}{{ end -}}
{{- if not (or .url .existingSecret) }}true{{ end -}}
{{- end -}}
{{- end -}}

{{- define "weir.redisSecret" -}}
{{- .Values.redis.existingSecret | default (printf "%s-redis" (include "weir.name" .)) -}}
{{- end -}}

{{- define "weir.adminSecret" -}}
{{- .Values.admin.existingSecret | default (printf "%s-admin" (include "weir.name" .)) -}}
{{- end -}}

{{- define "weir.redisEnv" -}}
{{- if include "weir.ownRedis" . -}}
- name: REDIS_PASSWORD
  valueFrom:
    secretKeyRef: { name: {{ include "weir.redisSecret" . | quote }}, key: password }
- name: WEIR_REDIS
  value: redis://:$(REDIS_PASSWORD)@{{ include "weir.name" . }}-redis:6379
{{- else if .Values.redis.external.url -}}
- name: WEIR_REDIS
  value: {{ .Values.redis.external.url | quote }}
{{- else -}}
- name: WEIR_REDIS
  valueFrom:
    secretKeyRef: { name: {{ .Values.redis.external.existingSecret | quote }}, key: url }
{{- end -}}
{{- end -}}

{{- define "weir.ownPostgres" -}}
{{- $enabled := .Values.postgres.enabled -}}
{{- with .Values.postgres.external -}}
{{- if and .url .existingSecret }}{{ fail "Set postgres.external.url or postgres.external.existingSecret, not both." }}{{ end -}}
{{- if contains "password=" .url }}{{ fail "Take the password out of postgres.external.url, and name it in postgres.existingSecret." }}{{ end -}}
{{- if and (not $enabled) (or .url .existingSecret) }}{{ fail "postgres.external needs postgres.enabled. The chart then runs no PostgreSQL of its own." }}{{ end -}}
{{- if and $enabled (not (or .url .existingSecret)) }}true{{ end -}}
{{- end -}}
{{- end -}}

{{- define "weir.postgresSecret" -}}
{{- .Values.postgres.existingSecret | default (printf "%s-postgres" (include "weir.name" .)) -}}
{{- end -}}

{{/* The password stays out of the URL, where it would need escaping. */}}
{{- define "weir.postgresEnv" -}}
{{- $own := include "weir.ownPostgres" . -}}
- name: WEIR_POSTGRES
  {{- if $own }}
  value: postgres://weir@{{ include "weir.name" . }}-postgres:5432/weir
  {{- else if .Values.postgres.external.url }}
  value: {{ .Values.postgres.external.url | quote }}
  {{- else }}
  valueFrom:
    secretKeyRef: { name: {{ .Values.postgres.external.existingSecret | quote }}, key: url }
  {{- end }}
{{- if or $own .Values.postgres.existingSecret }}
- name: PGPASSWORD
  valueFrom:
    secretKeyRef: { name: {{ include "weir.postgresSecret" . | quote }}, key: password }
{{- end }}
{{- end -}}

{{- define "weir.url" -}}
http://{{ include "weir.name" . }}.{{ .Release.Namespace }}.svc:{{ .Values.service.port }}
{{- end -}}

{{- define "weir.seconds" -}}
{{- $ms := get (dict "ms" 1 "s" 1000 "m" 60000 "h" 3600000) (regexFind "[a-z]+$" .) | mul (regexFind "^[0-9]+" . | atoi) -}}
{{- div (add $ms 999) 1000 -}}
{{- end -}}

{{/* The whole drain, and time to settle what is still open at its end. */}}
{{- define "weir.gracePeriod" -}}
{{- $shutdown := .Values.settings.shutdown | default dict -}}
{{- add (include "weir.seconds" ($shutdown.delay | default "5s")) (include "weir.seconds" ($shutdown.timeout | default "10m")) 15 -}}
{{- end -}}
