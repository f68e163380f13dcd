{{- with .Values.serviceMonitor }}
{{- if .enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "weir.name" $ }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- merge (deepCopy .labels) (include "weir.labels" (list $ "metrics") | fromYaml) | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: weir
      app.kubernetes.io/instance: {{ $.Release.Name | quote }}
  endpoints:
    - { port: admin, interval: {{ quote .interval }} }
{{- end }}
{{- end }}
