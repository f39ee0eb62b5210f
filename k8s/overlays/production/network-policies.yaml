# These allow a port on any address. Add `to:` with your servers' addresses, and change the ports to theirs.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: to-kafka}
spec:
  podSelector:
    matchLabels: {gridloop/kafka-client: "true"}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 9093}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: to-redis}
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [gateway, monitor]}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 6379}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: to-mqtt}
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: gateway}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 8883}]
