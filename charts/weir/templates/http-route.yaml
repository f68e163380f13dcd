{{- with .Values.httpRoute }}
{{- if .enabled }}
{{- if not .parentRefs }}{{ fail "httpRoute.parentRefs needs at least one Gateway." }}{{ end }}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  {{- include "weir.metadata" (list $ "gateway") | nindent 2 }}
spec:
  parentRefs: {{ toJson .parentRefs }}
  {{- with .hostnames }}
  hostnames: {{ toJson . }}
  {{- end }}
  rules:
    - backendRefs:
        - { name: {{ include "weir.name" $ }}, port: {{ $.Values.service.port }} }
      {{- with .requestTimeout }}
      timeouts: { request: {{ quote . }} }
      {{- end }}
{{- end }}
{{- end }}
