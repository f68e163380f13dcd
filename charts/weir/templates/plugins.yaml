{{- /* A module that no pod would have is refused here, not by gateways that fail to start. */}}
{{- range .Values.settings.plugins }}
{{- $path := isAbs .module | ternary .module (print "/etc/weir/" .module) | clean }}
{{- $found := or (hasPrefix "weir:" .module) (not (regexMatch "^/etc/weir(-plugins)?/" $path)) }}
{{- if eq (dir $path) "/etc/weir-plugins" }}
{{- $found = or $.Values.plugins.existingConfigMap (hasKey $.Values.plugins.sources (base $path)) }}
{{- end }}
{{- range $.Values.gateway.volumeMounts }}
{{- $found = or $found (hasPrefix (print (clean .mountPath) "/") (print $path "/")) }}
{{- end }}
{{- if not $found }}
{{- fail (printf "settings.plugins names %s, which nothing mounts. The files of plugins.sources are in /etc/weir-plugins." $path) }}
{{- end }}
{{- end }}
{{- with .Values.plugins.sources }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "weir.metadata" (list $ "plugin-sources") | nindent 2 }}
data: {{ toJson . }}
{{- end }}
