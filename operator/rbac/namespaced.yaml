# All that the operator and the gateways may do. Apply it in Weir's namespace.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: weir-operator
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: weir-operator
rules:
  - apiGroups: [weir.dev]
    resources: [providers, providerkeys, virtualkeys, budgets, routingrules]
    verbs: [list, watch]
  - apiGroups: [weir.dev]
    resources:
      [providers/status, providerkeys/status, virtualkeys/status, budgets/status, routingrules/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [secrets, configmaps]
    verbs: [list, watch, create, update, delete]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [weir-operator]
    verbs: [get, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: weir-operator
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: weir-operator }
subjects:
  - { kind: ServiceAccount, name: weir-operator }
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: weir-gateway
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: weir-gateway
rules:
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [weir-snapshot]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [configmaps, secrets]
    resourceNames:
      [
        weir-snapshot-a-0,
        weir-snapshot-a-1,
        weir-snapshot-a-2,
        weir-snapshot-a-3,
        weir-snapshot-a-4,
        weir-snapshot-a-5,
        weir-snapshot-a-6,
        weir-snapshot-a-7,
        weir-snapshot-b-0,
        weir-snapshot-b-1,
        weir-snapshot-b-2,
        weir-snapshot-b-3,
        weir-snapshot-b-4,
        weir-snapshot-b-5,
        weir-snapshot-b-6,
        weir-snapshot-b-7,
      ]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: weir-gateway
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: weir-gateway }
subjects:
  - { kind: ServiceAccount, name: weir-gateway }
