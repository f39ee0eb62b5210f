apiVersion: 1
providers:
  - name: gridloop
    folder: Gridloop
    type: file
    options:
      path: /etc/grafana/dashboards
