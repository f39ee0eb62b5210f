# Everything in one namespace, with simulated homes on a fast clock. Nothing in it is fit for real homes.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: gridloop-demo
resources:
  - ../../base
  - ../../../deploy
  - simulation.yaml
  - kafka.yaml
  - redis.yaml
  - mosquitto.yaml
  - prometheus.yaml
  - grafana.yaml
  - network-policies.yaml
components: [../../components/pod]
configMapGenerator:
  - name: gridloop
    behavior: merge
    envs: [settings.env]
secretGenerator:
  - name: gridloop-redis
    literals: ["url=redis://redis:6379/0"]
  - name: gridloop-gateway
    literals: [mqtt-password=for-the-demo-only]
patches:
  - path: server.yaml
    target: {labelSelector: gridloop/kind=server}
