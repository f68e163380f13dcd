# One of each kind, on the built-in mock, so it needs no account and costs nothing.
apiVersion: weir.dev/v1alpha1
kind: Provider
metadata:
  name: mock
spec:
  type: mock
---
apiVersion: weir.dev/v1alpha1
kind: ProviderKey
metadata:
  name: mock-main
spec:
  provider: mock
  models: ["*"]
---
# Weir mints this key's token: into the Secret "demo" in a cluster, into the data folder otherwise.
apiVersion: weir.dev/v1alpha1
kind: VirtualKey
metadata:
  name: demo
spec:
  team: demo
  providers:
    - { name: "*", models: ["*"], keys: ["*"], weight: 1 }
---
apiVersion: weir.dev/v1alpha1
kind: Budget
metadata:
  name: demo
spec:
  target: { team: demo }
  limits:
    - { usd: 10, per: 1M }
    - { requests: 1000, per: 1h }
---
apiVersion: weir.dev/v1alpha1
kind: RoutingRule
metadata:
  name: dry-run
spec:
  scope: { team: demo }
  when: headers["x-dry-run"] == "true"
  targets:
    - { provider: mock, model: echo }
