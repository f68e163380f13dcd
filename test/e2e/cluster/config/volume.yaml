apiVersion: v1
kind: PersistentVolume
metadata: { name: volume-@VOLUME@ }
spec:
  capacity: { storage: 10Gi }
  accessModes: [ReadWriteOnce]
  local: { path: /var/lib/volume-@VOLUME@ }
  nodeAffinity:
    required:
      nodeSelectorTerms:
        - matchExpressions: [{ key: kubernetes.io/hostname, operator: Exists }]
