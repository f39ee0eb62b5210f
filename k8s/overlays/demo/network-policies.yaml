# Within the namespace, each server says who may reach it. People come by kubectl port-forward.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: to-this-namespace}
spec:
  podSelector: {}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector: {}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: kafka}
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: kafka}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchLabels: {gridloop/kafka-client: "true"}}
      ports: [{port: 9092}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: redis}
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: redis}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchExpressions: [{key: app.kubernetes.io/component, operator: In, values: [gateway, monitor]}]}
      ports: [{port: 6379}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: mosquitto}
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: mosquitto}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/component: gateway}}
      ports: [{port: 1883}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: scraped}
spec:
  podSelector: {matchLabels: {gridloop/kind: service}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/component: prometheus}}
      ports: [{port: 9464}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: prometheus}
spec:
  podSelector: {matchLabels: {app.kubernetes.io/component: prometheus}}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {matchLabels: {app.kubernetes.io/component: grafana}}
      ports: [{port: 9090}]
