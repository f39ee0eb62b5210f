apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: clock
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: clock}
  template:
    metadata:
      labels: {app.kubernetes.io/component: clock}
    spec:
      containers:
        - name: gridloop
          args: [run, clock]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
