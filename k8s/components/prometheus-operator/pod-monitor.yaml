apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {name: gridloop}
spec:
  selector:
    matchLabels: {gridloop/kind: service}
  podMetricsEndpoints:
    - port: health
      interval: 30s
      # The two labels that the rules and the dashboards count on.
      relabelings:
        - {action: replace, targetLabel: job, replacement: gridloop}
        - action: replace
          sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]
          targetLabel: component
