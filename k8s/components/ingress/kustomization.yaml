# Routes HTTPS to the gateway. Put your host and your controller's class into ingress.yaml.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [ingress.yaml]
patches:
  - path: trusted-proxies.yaml
