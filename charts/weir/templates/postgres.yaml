{{- if include "weir.ownPostgres" . }}
{{- $this := list . "postgres" }}
apiVersion: v1
kind: Service
metadata:
  {{- include "weir.metadata" $this | nindent 2 }}
spec:
  selector:
    {{- include "weir.selector" $this | nindent 4 }}
  ports:
    - { name: postgres, port: 5432, targetPort: postgres }
---
{{- with .Values.postgres }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "weir.metadata" $this | nindent 2 }}
spec:
  serviceName: {{ include "weir.name" $ }}-postgres
  replicas: 1
  {{- /* Otherwise a pod that cannot start, as on another major version's files, would block the rollback. */}}
  podManagementPolicy: Parallel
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
      terminationGracePeriodSeconds: 90
      {{- include "weir.podSpec" $this | nindent 6 }}
      containers:
        - name: postgres
          {{- include "weir.container" $this | nindent 10 }}
          command:
            - sh
            - -c
            {{- /* Kubernetes reads "$$" as "$". */}}
            - |
              {{- $.Files.Get "files/start-postgres.sh" | replace "$" "$$" | trim | nindent 14 }}
            - start-postgres
          args: [-c, max_connections={{ int .maxConnections }}]
          ports:
            - { name: postgres, containerPort: 5432 }
          env:
            - { name: PGDATA, value: /data/postgres }
            - { name: PGHOST, value: /tmp }
            - { name: PGUSER, value: weir }
            - name: WEIR_PASSWORD
              valueFrom:
                secretKeyRef: { name: {{ include "weir.postgresSecret" $ | quote }}, key: password }
          {{- /* No liveness probe: a restart would only begin a long recovery again. */}}
          readinessProbe:
            exec: { command: [pg_isready] }
            periodSeconds: 3
            timeoutSeconds: 5
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
            {{- /* Parallel queries can outgrow a container's 64 MB. */}}
            - { name: shared-memory, mountPath: /dev/shm }
      volumes:
        {{- include "weir.dataVolume" $this | nindent 8 }}
        - { name: tmp, emptyDir: {} }
        - { name: shared-memory, emptyDir: { medium: Memory } }
{{- end }}
{{- include "weir.claim" $this }}
{{- end }}
