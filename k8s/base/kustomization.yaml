# An overlay adds GRIDLOOP_KAFKA, the Secrets gridloop-redis and gridloop-gateway, and the ways out to its servers.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - topics.yaml
  - clock.yaml
  - processors.yaml
  - monitor.yaml
  - gateway.yaml
  - replay.yaml
  - disruption-budgets.yaml
  - network-policies.yaml
components: [../components/pod]
configMapGenerator:
  - name: gridloop
    literals:
      - GRIDLOOP_HOST=0.0.0.0
      - GRIDLOOP_PORT=9464
  - name: replay
    files: [scenario.toml]
