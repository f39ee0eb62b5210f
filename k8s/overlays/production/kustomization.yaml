# For an existing Kafka and Redis. It holds no secret: docs/operations.md lists the Secrets to create.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: gridloop
resources: [../../base, feeds.yaml, network-policies.yaml]
components: [../../components/pod]
images:
  - {name: gridloop, newName: registry.example.com/gridloop, newTag: 0.1.0}
configMapGenerator:
  - name: gridloop
    behavior: merge
    envs: [settings.env]
patches:
  - path: kafka-credentials.yaml
    target: {labelSelector: "gridloop/kind in (service, command)"}
  - path: token-key.yaml
  - path: settlement.yaml
# One feeds service is enough: no decision waits for it.
replicas:
  - {name: clock, count: 2}
  - {name: forecast, count: 2}
  - {name: network, count: 2}
  - {name: bidding, count: 2}
  - {name: market, count: 2}
  - {name: hedge, count: 2}
  - {name: dapp, count: 2}
  - {name: priority, count: 2}
  - {name: settlement, count: 2}
  - {name: gateway, count: 2}
  - {name: monitor, count: 2}
