# What all of Gridloop's own pods share. An overlay that adds a service lists this component again.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: any.yaml
    target: {labelSelector: "gridloop/kind in (service, command)"}
  - path: service.yaml
    target: {labelSelector: gridloop/kind=service}
  - path: worker.yaml
    target: {kind: StatefulSet, labelSelector: gridloop/kind=service}
