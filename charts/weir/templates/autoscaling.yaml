{{- with .Values.gateway.autoscaling }}
{{- if .enabled }}
{{- if not (or .cpuPercent .requestsInFlight) }}
{{- fail "gateway.autoscaling needs cpuPercent or requestsInFlight above 0." }}
{{- end }}
{{- $resources := $.Values.gateway.resources | default dict }}
{{- if and .cpuPercent (not (or ($resources.requests).cpu ($resources.limits).cpu)) }}
{{- fail "gateway.autoscaling.cpuPercent needs gateway.resources.requests.cpu." }}
{{- end }}
{{- if gt (int .minReplicas) (int .maxReplicas) }}
{{- fail "gateway.autoscaling.minReplicas is above maxReplicas." }}
{{- end }}
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "weir.metadata" (list $ "gateway") | nindent 2 }}
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: {{ include "weir.name" $ }}-gateway }
  minReplicas: {{ .minReplicas }}
  maxReplicas: {{ .maxReplicas }}
  metrics:
    {{- with .cpuPercent }}
    {{- /* Of this container alone, so that a mesh's sidecar does not blur it. */}}
    - type: ContainerResource
      containerResource:
        name: cpu
        container: gateway
        target: { type: Utilization, averageUtilization: {{ . }} }
    {{- end }}
    {{- with .requestsInFlight }}
    - type: Pods
      pods:
        metric: { name: weir_active_requests }
        target: { type: AverageValue, averageValue: {{ int . | quote }} }
    {{- end }}
  {{- with .behavior }}
  behavior:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
