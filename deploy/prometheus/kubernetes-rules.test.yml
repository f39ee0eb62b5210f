# promtool test rules deploy/prometheus/kubernetes-rules.test.yml
rule_files: [kubernetes-rules.yml]
evaluation_interval: 1m

tests:
  - name: the gateway's pod is replaced, the market's and the feeds' vanish, and the hedge's never comes
    interval: 1m
    input_series:
      - {series: 'up{job="gridloop", component="clock", instance="a"}', values: 1x60}
      - {series: 'up{job="gridloop", component="forecast", instance="a"}', values: 1x60}
      - {series: 'up{job="gridloop", component="network", instance="a"}', values: 1x60}
      - {series: 'up{job="gridloop", component="bidding", instance="a"}', values: 1x60}
      - {series: 'up{job="gridloop", component="dapp", instance="a"}', values: 1x60}
      - {series: 'up{job="gridloop", component="priority", instance="a"}', values: 1x60}
      - {series: 'up{job="gridloop", component="settlement", instance="a"}', values: 1x60}
      - {series: 'up{job="gridloop", component="monitor", instance="a"}', values: 1x60}
      - {series: 'up{job="gridloop", component="gateway", instance="a"}', values: 1x10 stale}
      - {series: 'up{job="gridloop", component="gateway", instance="b"}', values: _x13 1x47}
      - {series: 'up{job="gridloop", component="market", instance="a"}', values: 1x20 stale}
      - {series: 'up{job="gridloop", component="feeds", instance="a"}', values: 1x20 stale}
    alert_rule_test:
      - {alertname: GridloopServiceAbsent, eval_time: 4m}
      - alertname: GridloopServiceAbsent
        eval_time: 24m
        exp_alerts:
          - exp_labels: {severity: critical, component: hedge}
            exp_annotations:
              summary: No pod of hedge is running.
              runbook: docs/runbook.md#gridloopserviceabsent
      - alertname: GridloopServiceAbsent
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: critical, component: feeds}
            exp_annotations:
              summary: No pod of feeds is running.
              runbook: docs/runbook.md#gridloopserviceabsent
          - exp_labels: {severity: critical, component: hedge}
            exp_annotations:
              summary: No pod of hedge is running.
              runbook: docs/runbook.md#gridloopserviceabsent
          - exp_labels: {severity: critical, component: market}
            exp_annotations:
              summary: No pod of market is running.
              runbook: docs/runbook.md#gridloopserviceabsent
    promql_expr_test:
      - expr: 'count_over_time(ALERTS{alertstate="firing", component="gateway"}[1h])'
        eval_time: 60m
        exp_samples: []
