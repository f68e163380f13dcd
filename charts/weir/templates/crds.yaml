{{- /* Not in crds/, which Helm never upgrades: the API server would prune every new field. */}}
{{- if .Values.crds.install }}
{{- range $path, $_ := .Files.Glob "generated/crds/*.yaml" }}
{{- $crd := $.Files.Get $path | fromYaml }}
{{- /* Deleting a CRD deletes every resource of its kind. */}}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep" "argocd.argoproj.io/sync-options" "Prune=false,Delete=false") }}
{{- $_ := set $crd.metadata "labels" (include "weir.labels" (list $ "crds") | fromYaml) }}
---
{{ toYaml $crd }}
{{- end }}
{{- end }}
