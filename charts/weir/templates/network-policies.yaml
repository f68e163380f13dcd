{{- if .Values.networkPolicy.enabled }}
{{- $autoscaling := .Values.gateway.autoscaling }}
{{- if and (not .Values.networkPolicy.admins) (or .Values.serviceMonitor.enabled (and $autoscaling.enabled $autoscaling.requestsInFlight)) }}
{{- fail "Nothing could scrape the metrics. List Prometheus in networkPolicy.admins." }}
{{- end }}
{{- range $component := list "gateway" "operator" }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "weir.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "weir.selector" (list $ $component) | nindent 6 }}
  policyTypes: [Ingress]
  {{- $rules := list }}
  {{- if eq $component "gateway" }}
  {{- $rules = append $rules (dict "ports" (list (dict "port" "http")) "from" $.Values.networkPolicy.clients) }}
  {{- end }}
  {{- with $.Values.networkPolicy.admins }}
  {{- $rules = append $rules (dict "ports" (list (dict "port" "admin")) "from" .) }}
  {{- end }}
  ingress:
    {{- toYaml $rules | nindent 4 }}
{{- end }}
{{- if include "weir.ownRedis" . }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "weir.metadata" (list . "redis") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "weir.selector" (list . "redis") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: redis }]
      from:
        {{- range $component := list "gateway" "operator" }}
        - podSelector:
            matchLabels:
              {{- include "weir.selector" (list $ $component) | nindent 14 }}
        {{- end }}
{{- end }}
{{- end }}
