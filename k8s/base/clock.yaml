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
            requests: {cpu: 10m, memory: 96Mi}
            limits: {memory: 256Mi}
