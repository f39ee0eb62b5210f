apiVersion: v1
kind: Service
metadata: {name: mosquitto}
spec:
  selector: {app.kubernetes.io/component: mosquitto}
  ports:
    - {name: mqtt, port: 1883, targetPort: mqtt}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mosquitto
  labels: {gridloop/kind: server}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: mosquitto}
  template:
    metadata:
      labels: {app.kubernetes.io/component: mosquitto, gridloop/kafka-client: "true"}
    spec:
      securityContext: {runAsUser: 10001, runAsGroup: 10001, fsGroup: 10001}
      initContainers:
        # A device that is added later is let in after: kubectl rollout restart deployment/mosquitto
        - name: mqtt-passwords
          image: gridloop:0.1.0
          args: [clients, mqtt-passwords, /mosquitto/secrets/passwords]
          envFrom:
            - configMapRef: {name: gridloop}
          env:
            - name: GRIDLOOP_GATEWAY_MQTT_PASSWORD
              valueFrom:
                secretKeyRef: {name: gridloop-gateway, key: mqtt-password}
          resources:
            requests: {cpu: 20m, memory: 128Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: passwords, mountPath: /mosquitto/secrets}
      containers:
        - name: server
          image: eclipse-mosquitto:2.0.21
          # Each device is an open file. Mosquitto would stay at the runtime's limit, which a pod cannot set.
          args:
            - sh
            - -c
            - ulimit -n 65536 2>/dev/null || ulimit -n "$(ulimit -H -n)"; exec "$0" "$@"
            - mosquitto
            - -c
            - /mosquitto/config/mosquitto.conf
          ports:
            - {name: mqtt, containerPort: 1883}
          readinessProbe:
            tcpSocket: {port: mqtt}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 256Mi}
          securityContext: {readOnlyRootFilesystem: true}
          volumeMounts:
            - {name: settings, mountPath: /mosquitto/config, readOnly: true}
            - {name: passwords, mountPath: /mosquitto/secrets, readOnly: true}
      volumes:
        - {name: settings, configMap: {name: mosquitto}}
        - {name: passwords, emptyDir: {}}
