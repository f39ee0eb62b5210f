apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: monitor
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: monitor}
  template:
    metadata:
      labels: {app.kubernetes.io/component: monitor}
    spec:
      containers:
        - name: gridloop
          args: [run, monitor]
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          env:
            - name: GRIDLOOP_MONITOR_REDIS_URL
              valueFrom:
                secretKeyRef: {name: gridloop-redis, key: url}
