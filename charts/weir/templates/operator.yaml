{{- $this := list . "operator" }}
{{- $generated := list }}
{{- if not .Values.admin.existingSecret }}
{{- $generated = append $generated (include "weir.adminSecret" .) }}
{{- end }}
{{- if and (include "weir.ownRedis" .) (not .Values.redis.existingSecret) }}
{{- $generated = append $generated (include "weir.redisSecret" .) }}
{{- end }}
{{- if and (include "weir.ownPostgres" .) (not .Values.postgres.existingSecret) }}
{{- $generated = append $generated (include "weir.postgresSecret" .) }}
{{- end }}
{{- $checksums := dict }}
{{- $mounts := list }}
{{- $volumes := list }}
{{- with .Values.settings.catalog }}
{{- $checksums = dict "weir.dev/catalog-checksum" (toJson . | sha256sum) }}
{{- $mounts = list (dict "name" "settings" "mountPath" "/etc/weir" "readOnly" true) }}
{{- $volumes = list (dict "name" "settings" "configMap" (dict "name" "weir-settings")) }}
{{- end }}
{{- with .Values.operator }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "weir.metadata" $this | nindent 2 }}
spec:
  replicas: {{ .replicas }}
  selector:
    matchLabels:
      {{- include "weir.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "weir.podLabels" $this | nindent 8 }}
      {{- with merge $checksums .podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "weir.name" $ }}-operator
      {{- include "weir.podSpec" $this | nindent 6 }}
      {{- include "weir.spread" $this | nindent 6 }}
      {{- if $generated }}
      initContainers:
        - name: generate-secrets
          {{- include "weir.container" $this | nindent 10 }}
          args: {{ concat (list "generate-secrets" (print "--namespace=" $.Release.Namespace)) $generated | toJson }}
      {{- end }}
      containers:
        - name: operator
          {{- include "weir.container" $this | nindent 10 }}
          args:
            - operator
            - --leader-elect
            - --namespace={{ $.Release.Namespace }}
            - --admin-port=9090
            - --log-level={{ .logLevel }}
            - --write-rate={{ int .writeRate }}
            - {{ print "--gateway-url=" (.gatewayUrl | default (include "weir.url" $)) | quote }}
            {{- if $mounts }}
            - --settings=/etc/weir/settings.yaml
            {{- end }}
            {{- if $.Values.tenancy }}
            - --tenancy
            {{- end }}
          ports:
            - { name: admin, containerPort: 9090 }
          env:
            {{- include "weir.redisEnv" $ | nindent 12 }}
            {{- with .env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- include "weir.probes" $ | nindent 10 }}
          {{- with concat $mounts .volumeMounts }}
          volumeMounts:
            {{- toYaml . | nindent 12 }}
          {{- end }}
      {{- with concat $volumes .volumes }}
      volumes:
        {{- toYaml . | nindent 8 }}
      {{- end }}
{{- end }}
