# Scales the stream processors on lag that lasts: the least in 10 minutes, since input comes in bursts.
# The lag is the services' own. The broker's count would include transaction markers, which are never read.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [scaled-objects.yaml]
patches:
  - target: {kind: ScaledObject}
    patch: |-
      - {op: add, path: /spec/triggers/0/metadata/serverAddress, value: "http://prometheus-operated.monitoring:9090"}
      - {op: add, path: /spec/triggers/0/metadata/threshold, value: "250"}
      - {op: add, path: /spec/minReplicaCount, value: 2}
      # PARTITIONS in the overlay's settings. Further workers would only stand by.
      - {op: add, path: /spec/maxReplicaCount, value: 12}
      # Each change makes the service's workers restore their state, which itself causes lag.
      - op: add
        path: /spec/advanced
        value:
          horizontalPodAutoscalerConfig:
            behavior:
              scaleUp:
                policies: [{type: Pods, value: 2, periodSeconds: 900}]
              scaleDown:
                stabilizationWindowSeconds: 3600
                policies: [{type: Pods, value: 1, periodSeconds: 1800}]
  # Otherwise each apply would undo the scaling.
  - target: {kind: StatefulSet, name: forecast|network|bidding|market|hedge|dapp|priority|settlement}
    patch: |-
      apiVersion: apps/v1
      kind: StatefulSet
      metadata: {name: any}
      spec: {replicas: null}
