{{- $name := include "weir.name" . }}
{{- $this := list . "gateway" }}
{{- $settings := toYaml .Values.settings }}
{{- $checksums := dict "weir.dev/settings-checksum" (sha256sum $settings) }}
{{- $mounts := list (dict "name" "settings" "mountPath" "/etc/weir" "readOnly" true) (dict "name" "uploads" "mountPath" "/tmp") }}
{{- $volumes := list (dict "name" "settings" "configMap" (dict "name" "weir-settings")) (dict "name" "uploads" "emptyDir" dict) }}
{{- $plugins := list }}
{{- with .Values.plugins.existingConfigMap }}
{{- $plugins = append $plugins (dict "configMap" (dict "name" .)) }}
{{- end }}
{{- with .Values.plugins.sources }}
{{- $plugins = append $plugins (dict "configMap" (dict "name" (print $name "-plugin-sources"))) }}
{{- $_ := set $checksums "weir.dev/plugins-checksum" (toJson . | sha256sum) }}
{{- end }}
{{- with $plugins }}
{{- $mounts = append $mounts (dict "name" "weir-plugins" "mountPath" "/etc/weir-plugins" "readOnly" true) }}
{{- $volumes = append $volumes (dict "name" "weir-plugins" "projected" (dict "sources" .)) }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- /* One name for all releases, so that Helm refuses a namespace's second. It would spend every Budget again. */}}
  name: weir-settings
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "weir.labels" $this | nindent 4 }}
data:
  settings.yaml: |
    {{- $settings | nindent 4 }}
---
{{- with .Values.gateway }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "weir.metadata" $this | nindent 2 }}
spec:
  {{- if not .autoscaling.enabled }}
  replicas: {{ .replicas }}
  {{- end }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 25% }
  selector:
    matchLabels:
      {{- include "weir.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "weir.podLabels" $this | nindent 8 }}
      annotations:
        {{- merge $checksums .podAnnotations | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ $name }}-gateway
      terminationGracePeriodSeconds: {{ include "weir.gracePeriod" $ }}
      {{- include "weir.podSpec" $this | nindent 6 }}
      {{- include "weir.spread" $this | nindent 6 }}
      containers:
        - name: gateway
          {{- include "weir.container" $this | nindent 10 }}
          args:
            - serve
            - --kubernetes
            - --namespace={{ $.Release.Namespace }}
            - --admin-port=9090
            - --settings=/etc/weir/settings.yaml
          ports:
            - { name: http, containerPort: 8080 }
            - { name: admin, containerPort: 9090 }
          env:
            {{- include "weir.redisEnv" $ | nindent 12 }}
            {{- if $.Values.postgres.enabled }}
            {{- include "weir.postgresEnv" $ | nindent 12 }}
            {{- end }}
            - name: WEIR_ADMIN_USERNAME
              value: {{ $.Values.admin.username | quote }}
            - name: WEIR_ADMIN_PASSWORD
              valueFrom:
                secretKeyRef: { name: {{ include "weir.adminSecret" $ | quote }}, key: password }
            {{- with .env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- include "weir.probes" $ | nindent 10 }}
          volumeMounts:
            {{- concat $mounts .volumeMounts | toYaml | nindent 12 }}
      volumes:
        {{- concat $volumes .volumes | toYaml | nindent 8 }}
{{- end }}
