# Prometheus loads this file as it is. The chart's PrometheusRule narrows each namespace matcher to its release.
groups:
  - name: weir-gateway
    rules:
      - alert: WeirNoGateway
        expr: absent(weir_active_requests{namespace=~".*"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No gateway reports metrics.
          description: Either none is running, or Prometheus cannot reach the admin port.

      # Other programs have an http_requests_total too, so it is joined with a metric that only gateways have.
      - alert: WeirRequestsFailing
        expr: |
          sum by (namespace) (
            rate(http_requests_total{namespace=~".*", status=~"5.."}[5m])
            and on (job, instance) weir_active_requests{namespace=~".*"}
          ) / sum by (namespace) (
            rate(http_requests_total{namespace=~".*"}[5m])
            and on (job, instance) weir_active_requests{namespace=~".*"}
          ) > 0.05
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of requests end in a server error."
          description: Retries and fallbacks did not save them. The console's log shows each one's attempts.

      - alert: WeirLedgerDown
        expr: min by (namespace) (weir_ledger_up{namespace=~".*"}) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A gateway cannot reach Redis.
          description: Requests under a hard dollar limit get 503, and other limits are not enforced.

      - alert: WeirProviderFailing
        expr: |
          sum by (namespace, provider) (
            rate(weir_error_requests_total{namespace=~".*", provider!="", status_code=~"5.."}[5m])
          ) / (
            sum by (namespace, provider) (rate(weir_error_requests_total{namespace=~".*"}[5m]))
            + sum by (namespace, provider) (rate(weir_success_requests_total{namespace=~".*"}[5m]))
          ) > 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests that end at {{ $labels.provider }} get a server error."
          description: No fallback answered them. Those that one did answer are not counted here.

      # Averaged over time, because an ejected key is let back in for a trial.
      - alert: WeirProviderKeyDown
        expr: |
          avg by (namespace, provider, selected_key_name) (
            avg_over_time(weir_provider_key_up{namespace=~".*"}[5m])
          ) <= 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The key {{ $labels.selected_key_name }} of {{ $labels.provider }} is failing.
          description: Gateways have it ejected at least half of the time. Check its credential and its quota.

      - alert: WeirQueueDropping
        expr: sum by (namespace, provider) (rate(weir_dropped_requests_total{namespace=~".*"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The queue for {{ $labels.provider }} is dropping requests.
          description: Raise the Provider's spec.queue, or add gateways.

      # A hard limit refuses what might not fit, so it may never reach 100%.
      - alert: WeirBudgetNearlySpent
        expr: |
          max by (namespace, budget_namespace, budget, per, enforcement) (
            weir_budget_used_ratio{namespace=~".*", unit="usd"}
          ) >= 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The Budget {{ $labels.budget_namespace }}/{{ $labels.budget }} is {{ $value | humanizePercentage }} spent.
          description: This is its {{ $labels.enforcement }} dollar limit per {{ $labels.per }}. "kubectl get budgets" shows when it resets.

      - alert: WeirSnapshotsDiffer
        expr: count by (namespace) (count by (namespace, version) (weir_snapshot_info{namespace=~".*"} == 1)) > 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Gateways serve different configurations.
          description: One may still accept a revoked key. Look for "could not load the snapshot" in their logs.

      # A gateway with nothing to write may not have noticed that the database is back.
      - alert: WeirRequestLogDown
        expr: |
          count by (namespace) (
            weir_request_log_up{namespace=~".*"} == 0 and weir_request_log_buffered_rows{namespace=~".*"} > 0
          )
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A gateway cannot write the request log.
          description: Requests are still served, and their rows wait in a bounded buffer. Check the database and its disk.

      - alert: WeirRequestLogDropping
        expr: sum by (namespace) (increase(weir_request_log_dropped_rows_total{namespace=~".*"}[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Rows of the request log were lost.
          description: The database is down or too slow. Budgets still count these requests, but the log's totals do not.

      - alert: WeirPluginFailing
        expr: sum by (namespace, plugin) (rate(weir_plugin_failures_total{namespace=~".*"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Hooks of the plugin {{ $labels.plugin }} throw or hang.
          description: Depending on its onError, those requests fail or go on without it.

  - name: weir-operator
    rules:
      - alert: WeirNoOperator
        expr: absent(weir_operator_leader{namespace=~".*"} == 1)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No operator leads.
          description: Gateways serve the last snapshot, so no edit takes effect, not even a revoked key.

      - alert: WeirOperatorFailing
        expr: sum by (namespace) (rate(weir_operator_reconcile_seconds_count{namespace=~".*", result="error"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The operator cannot publish snapshots.
          description: Edits do not reach the gateways. The leader's log says why.

      - alert: WeirResourcesBroken
        expr: max by (namespace, kind) (weir_operator_resources{namespace=~".*", state="broken"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Broken resources of the kind {{ $labels.kind }}: {{ $value }}."
          description: '"kubectl get weir -A" lists them, and the status of each says what to do.'
