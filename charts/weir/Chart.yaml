apiVersion: v2
name: weir
description: An LLM gateway with dollar budgets that hold across replicas
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
