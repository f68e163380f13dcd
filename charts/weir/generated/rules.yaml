# Generated from operator/rbac by "make generate". Do not edit.
weir-operator:
  - apiGroups:
      - weir.dev
    resources:
      - providers
      - providerkeys
      - virtualkeys
      - budgets
      - routingrules
    verbs:
      - list
      - watch
  - apiGroups:
      - weir.dev
    resources:
      - providers/status
      - providerkeys/status
      - virtualkeys/status
      - budgets/status
      - routingrules/status
    verbs:
      - patch
  - apiGroups:
      - ""
    resources:
      - secrets
      - configmaps
    verbs:
      - list
      - watch
      - create
      - update
      - delete
  - apiGroups:
      - ""
    resources:
      - events
    verbs:
      - create
  - apiGroups:
      - coordination.k8s.io
    resources:
      - leases
    verbs:
      - create
  - apiGroups:
      - coordination.k8s.io
    resources:
      - leases
    resourceNames:
      - weir-operator
    verbs:
      - get
      - update
weir-gateway:
  - apiGroups:
      - ""
    resources:
      - configmaps
    resourceNames:
      - weir-snapshot
    verbs:
      - list
      - watch
  - apiGroups:
      - ""
    resources:
      - configmaps
      - secrets
    resourceNames:
      - weir-snapshot-a-0
      - weir-snapshot-a-1
      - weir-snapshot-a-2
      - weir-snapshot-a-3
      - weir-snapshot-a-4
      - weir-snapshot-a-5
      - weir-snapshot-a-6
      - weir-snapshot-a-7
      - weir-snapshot-b-0
      - weir-snapshot-b-1
      - weir-snapshot-b-2
      - weir-snapshot-b-3
      - weir-snapshot-b-4
      - weir-snapshot-b-5
      - weir-snapshot-b-6
      - weir-snapshot-b-7
    verbs:
      - get
weir-tenancy:
  - apiGroups:
      - weir.dev
    resources:
      - providers
      - providerkeys
      - virtualkeys
      - budgets
      - routingrules
    verbs:
      - list
      - watch
  - apiGroups:
      - weir.dev
    resources:
      - providers/status
      - providerkeys/status
      - virtualkeys/status
      - budgets/status
      - routingrules/status
    verbs:
      - patch
  - apiGroups:
      - ""
    resources:
      - namespaces
    verbs:
      - list
      - watch
  - apiGroups:
      - ""
    resources:
      - secrets
    verbs:
      - list
      - watch
      - create
      - update
      - delete
  - apiGroups:
      - ""
    resources:
      - events
    verbs:
      - create
