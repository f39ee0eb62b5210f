apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
  labels: {gridloop/kind: service}
spec:
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/component: gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/component: gateway}
    spec:
      containers:
        - name: gridloop
          args: [run, gateway]
          env:
            - {name: GRIDLOOP_GATEWAY_HOST, value: 0.0.0.0}
            - {name: GRIDLOOP_GATEWAY_PORT, value: "8000"}
            - name: GRIDLOOP_GATEWAY_REDIS_URL
              valueFrom:
                secretKeyRef: {name: gridloop-redis, key: url}
            - name: GRIDLOOP_GATEWAY_MQTT_PASSWORD
              valueFrom:
                secretKeyRef: {name: gridloop-gateway, key: mqtt-password, optional: true}
          ports:
            - {name: http, containerPort: 8000}
          lifecycle:
            # Proxies go on sending to a pod for a moment after it is told to stop.
            preStop: {sleep: {seconds: 5}}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            # The 25,000 streams that it may hold would add about 700 MB.
            limits: {memory: 2Gi}
---
apiVersion: v1
kind: Service
metadata: {name: gateway}
spec:
  selector: {app.kubernetes.io/component: gateway}
  ports:
    - {name: http, port: 8000, targetPort: http}
