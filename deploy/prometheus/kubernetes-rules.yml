# For a Prometheus that finds its targets by their pods. A pod that is gone or has no address is no target, so
# GridloopServiceDown cannot fire for it.
groups:
  - name: gridloop-pods
    rules:
      - alert: GridloopServiceAbsent
        # The services of k8s/base, and any other that has been seen within a day.
        expr: >-
          max by (component) (
          absent(up{job="gridloop", component="clock"})
          or absent(up{job="gridloop", component="forecast"})
          or absent(up{job="gridloop", component="network"})
          or absent(up{job="gridloop", component="bidding"})
          or absent(up{job="gridloop", component="market"})
          or absent(up{job="gridloop", component="hedge"})
          or absent(up{job="gridloop", component="dapp"})
          or absent(up{job="gridloop", component="priority"})
          or absent(up{job="gridloop", component="settlement"})
          or absent(up{job="gridloop", component="monitor"})
          or absent(up{job="gridloop", component="gateway"})
          or (count_over_time(up{job="gridloop"}[1d]) unless on (component) up{job="gridloop"}))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No pod of {{ $labels.component }} is running."
          runbook: docs/runbook.md#gridloopserviceabsent
