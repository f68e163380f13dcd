{{- $name := include "weir.name" . }}
{{- $rules := .Files.Get "generated/rules.yaml" | fromYaml }}
{{- range $component := list "operator" "gateway" }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "weir.metadata" (list $ $component) | nindent 2 }}
  {{- with (get $.Values $component).serviceAccount.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "weir.metadata" (list $ $component) | nindent 2 }}
rules:
  {{- get $rules (print "weir-" $component) | toYaml | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "weir.metadata" (list $ $component) | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-{{ $component }} }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}-{{ $component }}, namespace: {{ $.Release.Namespace | quote }} }
{{- end }}

{{- if .Values.tenancy }}
{{- /* One name for all releases, so that Helm refuses a second one with tenancy. */}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: weir-tenancy
  labels:
    {{- include "weir.labels" (list $ "operator") | nindent 4 }}
rules:
  {{- get $rules "weir-tenancy" | toYaml | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: weir-tenancy
  labels:
    {{- include "weir.labels" (list $ "operator") | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: weir-tenancy }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}-operator, namespace: {{ .Release.Namespace | quote }} }
{{- end }}

{{- if .Values.rbac.aggregate }}
{{- range $role, $verbs := dict "view" "get, list, watch" "edit" "create, update, patch, delete, deletecollection" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-{{ $.Release.Namespace }}-{{ $role }}
  labels:
    {{- include "weir.labels" (list $ "crds") | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
rules:
  - apiGroups: [weir.dev]
    resources: [providers, providerkeys, virtualkeys, budgets, routingrules]
    verbs: [{{ $verbs }}]
{{- end }}
{{- end }}
