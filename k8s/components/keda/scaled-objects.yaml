# kustomization.yaml adds what they share.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: forecast}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: forecast}
  triggers:
    - type: prometheus
      metadata:
        query: min_over_time(service:gridloop_lag_records:sum{service="forecast"}[10m])
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: network}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: network}
  triggers:
    - type: prometheus
      metadata:
        query: min_over_time(service:gridloop_lag_records:sum{service="network"}[10m])
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: bidding}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: bidding}
  triggers:
    - type: prometheus
      metadata:
        query: min_over_time(service:gridloop_lag_records:sum{service="bidding"}[10m])
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: market}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: market}
  triggers:
    - type: prometheus
      metadata:
        query: min_over_time(service:gridloop_lag_records:sum{service="market"}[10m])
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: hedge}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: hedge}
  triggers:
    - type: prometheus
      metadata:
        query: min_over_time(service:gridloop_lag_records:sum{service="hedge"}[10m])
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: dapp}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: dapp}
  triggers:
    - type: prometheus
      metadata:
        query: min_over_time(service:gridloop_lag_records:sum{service="dapp"}[10m])
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: priority}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: priority}
  triggers:
    - type: prometheus
      metadata:
        query: min_over_time(service:gridloop_lag_records:sum{service="priority"}[10m])
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {name: settlement}
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: StatefulSet, name: settlement}
  triggers:
    - type: prometheus
      metadata:
        query: min_over_time(service:gridloop_lag_records:sum{service="settlement"}[10m])
