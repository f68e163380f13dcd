# What "weir operator --tenancy" needs beyond namespaced.yaml. Bind it to the operator's service account:
#   kubectl create clusterrolebinding weir-tenancy --clusterrole weir-tenancy --serviceaccount weir:weir-operator
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: weir-tenancy
rules:
  - apiGroups: [weir.dev]
    resources: [providers, providerkeys, virtualkeys, budgets, routingrules]
    verbs: [list, watch]
  - apiGroups: [weir.dev]
    resources:
      [providers/status, providerkeys/status, virtualkeys/status, budgets/status, routingrules/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [list, watch, create, update, delete]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
