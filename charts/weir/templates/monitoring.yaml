{{- with .Values.prometheusRule }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "weir.name" $ }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- merge (deepCopy .labels) (include "weir.labels" (list $ "metrics") | fromYaml) | toYaml | nindent 4 }}
spec:
  {{- /* Otherwise each release would also alert on the others. */}}
  {{- $.Files.Get "files/alerts.yaml" | replace `namespace=~".*"` (printf "namespace=%q" $.Release.Namespace) | fromYaml | toYaml | nindent 2 }}
{{- end }}
{{- end }}
{{- with .Values.grafanaDashboard }}
{{- if .enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "weir.name" $ }}-dashboard
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- merge (deepCopy .labels) (include "weir.labels" (list $ "metrics") | fromYaml) | toYaml | nindent 4 }}
  {{- with .annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
data:
  weir.json: |
    {{- $.Files.Get "generated/dashboard.json" | trim | nindent 4 }}
{{- end }}
{{- end }}
