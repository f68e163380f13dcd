# "weir serve -f" fills in ${OPENAI_API_KEY}. For a cluster: envsubst < openai.yaml | kubectl apply -f -
apiVersion: v1
kind: Secret
metadata:
  name: openai
stringData:
  apiKey: ${OPENAI_API_KEY}
---
apiVersion: weir.dev/v1alpha1
kind: Provider
metadata:
  name: openai
spec:
  type: openai
  retries: { max: 2 }
  models:
    - { name: fast, upstream: gpt-4o-mini }
---
apiVersion: weir.dev/v1alpha1
kind: ProviderKey
metadata:
  name: openai-main
spec:
  provider: openai
  secretRef: { name: openai, key: apiKey }
  models: ["*"]
---
apiVersion: weir.dev/v1alpha1
kind: VirtualKey
metadata:
  name: checkout
spec:
  team: ml
  customer: acme
  rotation: { every: 30d, overlap: 1d }
  providers:
    - { name: openai, models: [fast, gpt-4o, gpt-4o-mini], keys: ["*"], weight: 1 }
---
apiVersion: weir.dev/v1alpha1
kind: Budget
metadata:
  name: ml
spec:
  target: { team: ml }
  limits:
    - { usd: 500, per: 1M }
    - { tokens: 1000000, per: 1h }
    - { concurrent: 20 }
---
apiVersion: weir.dev/v1alpha1
kind: RoutingRule
metadata:
  name: save-money
spec:
  scope: { team: ml }
  when: model == "gpt-4o" && budget_used > 80
  targets:
    - { provider: openai, model: gpt-4o-mini }
