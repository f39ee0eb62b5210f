# The files that Compose mounts, as ConfigMaps for k8s/overlays/demo. Kustomize reads none above its own folder.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: mosquitto
    files: [mosquitto/mosquitto.conf, mosquitto/acl]
  - name: prometheus
    files:
      - prometheus/prometheus.yml
      - prometheus/rules.yml
      - targets.yml=prometheus/targets/kubernetes-demo.yml
  - name: grafana-datasources
    files: [grafana/provisioning/datasources/prometheus.yml]
  - name: grafana-providers
    files: [grafana/provisioning/dashboards/gridloop.yml]
  - name: grafana-dashboards
    files:
      - grafana/dashboards/overview.json
      - grafana/dashboards/market.json
      - grafana/dashboards/hedge.json
      - grafana/dashboards/dapp_priority.json
      - grafana/dashboards/pipeline.json
