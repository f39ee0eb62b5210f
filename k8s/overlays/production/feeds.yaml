apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: feeds
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: feeds}
  template:
    metadata:
      labels: {app.kubernetes.io/component: feeds}
    spec:
      containers:
        - name: gridloop
          args: [run, feeds]
          resources:
            requests: {cpu: 50m, memory: 256Mi}
            limits: {memory: 1Gi}
          env:
            - name: GRIDLOOP_FEEDS_ERCOT_USERNAME
              valueFrom:
                secretKeyRef: {name: gridloop-feeds, key: ercot-username, optional: true}
            - name: GRIDLOOP_FEEDS_ERCOT_PASSWORD
              valueFrom:
                secretKeyRef: {name: gridloop-feeds, key: ercot-password, optional: true}
            - name: GRIDLOOP_FEEDS_ERCOT_SUBSCRIPTION_KEY
              valueFrom:
                secretKeyRef: {name: gridloop-feeds, key: ercot-subscription-key, optional: true}
            - name: GRIDLOOP_FEEDS_WEATHER_KEY
              valueFrom:
                secretKeyRef: {name: gridloop-feeds, key: weather-key, optional: true}
