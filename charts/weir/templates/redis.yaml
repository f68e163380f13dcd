{{- if include "weir.ownRedis" . }}
{{- $this := list . "redis" }}
apiVersion: v1
kind: Service
metadata:
  {{- include "weir.metadata" $this | nindent 2 }}
spec:
  selector:
    {{- include "weir.selector" $this | nindent 4 }}
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
{{- with .Values.redis }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "weir.metadata" $this | nindent 2 }}
spec:
  serviceName: {{ include "weir.name" $ }}-redis
  replicas: 1
  selector:
    matchLabels:
      {{- include "weir.selector" $this | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "weir.podLabels" $this | nindent 8 }}
      {{- with .podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      automountServiceAccountToken: false
      {{- include "weir.podSpec" $this | nindent 6 }}
      containers:
        - name: redis
          {{- include "weir.container" $this | nindent 10 }}
          command: [redis-server]
          # An evicted counter would be forgotten spend.
          args: [--requirepass, $(REDISCLI_AUTH), --dir, /data, --appendonly, "yes", --save, "", --maxmemory, {{ quote .maxMemory }}, --maxmemory-policy, noeviction]
          ports:
            - { name: redis, containerPort: 6379 }
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: { name: {{ include "weir.redisSecret" $ | quote }}, key: password }
          readinessProbe:
            exec: { command: [redis-cli, -e, ping] }
            periodSeconds: 3
            timeoutSeconds: 5
          livenessProbe:
            tcpSocket: { port: redis }
            timeoutSeconds: 5
            failureThreshold: 6
          volumeMounts:
            - { name: data, mountPath: /data }
      volumes:
        {{- include "weir.dataVolume" $this | nindent 8 }}
{{- end }}
{{- include "weir.claim" $this }}
{{- end }}
