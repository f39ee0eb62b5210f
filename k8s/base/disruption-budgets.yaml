# A drain takes one copy of a service at a time, and is never blocked by a service that has only one.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: clock}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: clock}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: forecast}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: forecast}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: network}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: network}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: bidding}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: bidding}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: market}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: market}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: hedge}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: hedge}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: dapp}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: dapp}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: priority}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: priority}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: settlement}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: settlement}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: gateway}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/component: gateway}
