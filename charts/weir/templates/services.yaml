{{- $name := include "weir.name" . }}
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "weir.labels" (list . "gateway") | nindent 4 }}
  {{- with .Values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "weir.selector" (list . "gateway") | nindent 4 }}
  ports:
    - { name: http, port: {{ .Values.service.port }}, targetPort: http }
{{- /* Apart from the one above, so that a LoadBalancer never exposes them. */}}
{{- range $component := list "gateway" "operator" }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ $name }}-{{ $component }}-admin
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- include "weir.labels" (list $ $component) | nindent 4 }}
spec:
  selector:
    {{- include "weir.selector" (list $ $component) | nindent 4 }}
  ports:
    - { name: admin, port: 9090, targetPort: admin }
{{- end }}
