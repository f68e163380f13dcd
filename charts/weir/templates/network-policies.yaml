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
{{- $stores := dict }}
{{- if include "weir.ownRedis" . }}{{ $_ := set $stores "redis" (list "gateway" "operator") }}{{ end }}
{{- if include "weir.ownPostgres" . }}{{ $_ := set $stores "postgres" (list "gateway") }}{{ end }}
{{- range $store, $clients := $stores }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "weir.metadata" (list $ $store) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "weir.selector" (list $ $store) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: {{ $store }} }]
      from:
        {{- range $component := $clients }}
        - podSelector:
            matchLabels:
              {{- include "weir.selector" (list $ $component) | nindent 14 }}
        {{- end }}
{{- end }}
{{- end }}
