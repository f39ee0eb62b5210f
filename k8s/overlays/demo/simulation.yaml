apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: demo
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: demo}
  template:
    metadata:
      labels: {app.kubernetes.io/component: demo}
    spec:
      containers:
        - name: gridloop
          args: [run, demo]
          resources:
            requests: {cpu: 50m, memory: 320Mi}
            limits: {memory: 1Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: simulator
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: simulator}
  template:
    metadata:
      labels: {app.kubernetes.io/component: simulator}
    spec:
      containers:
        - name: gridloop
          args: [run, simulator]
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 1Gi}
