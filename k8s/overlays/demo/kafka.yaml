apiVersion: v1
kind: Service
metadata: {name: kafka}
spec:
  selector: {app.kubernetes.io/component: kafka}
  ports:
    - {name: kafka, port: 9092, targetPort: kafka}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: kafka
  labels: {gridloop/kind: server}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: kafka}
  template:
    metadata:
      labels: {app.kubernetes.io/component: kafka}
    spec:
      securityContext: {runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000}
      terminationGracePeriodSeconds: 60
      containers:
        # Its root cannot be read-only: the image writes its settings there as it starts.
        - name: server
          image: apache/kafka:4.3.1
          env:
            - {name: KAFKA_NODE_ID, value: "1"}
            - {name: KAFKA_PROCESS_ROLES, value: "broker,controller"}
            - {name: KAFKA_CONTROLLER_QUORUM_VOTERS, value: "1@localhost:9093"}
            - {name: KAFKA_CONTROLLER_LISTENER_NAMES, value: CONTROLLER}
            - {name: KAFKA_INTER_BROKER_LISTENER_NAME, value: SELF}
            # It reaches itself on localhost, since not every cluster lets a pod use its own Service.
            - {name: KAFKA_LISTENERS, value: "INSIDE://:9092,CONTROLLER://localhost:9093,SELF://localhost:9094"}
            - {name: KAFKA_ADVERTISED_LISTENERS, value: "INSIDE://kafka:9092,SELF://localhost:9094"}
            - {name: KAFKA_LISTENER_SECURITY_PROTOCOL_MAP, value: "INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,SELF:PLAINTEXT"}
            # Below the volume's root, where lost+found would pass for a topic.
            - {name: KAFKA_LOG_DIRS, value: /var/lib/kafka/data/log}
            - {name: KAFKA_AUTO_CREATE_TOPICS_ENABLE, value: "false"}
            - {name: KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR, value: "1"}
            - {name: KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR, value: "1"}
            - {name: KAFKA_TRANSACTION_STATE_LOG_MIN_ISR, value: "1"}
            - {name: KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS, value: "0"}
            # A lone broker has nobody to hand over to, and can lose commit markers by trying (KAFKA-20734).
            - {name: KAFKA_CONTROLLED_SHUTDOWN_ENABLE, value: "false"}
            - {name: KAFKA_HEAP_OPTS, value: -Xmx768m}
          ports:
            - {name: kafka, containerPort: 9092}
          readinessProbe:
            tcpSocket: {port: kafka}
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 1536Mi}
          volumeMounts:
            - {name: data, mountPath: /var/lib/kafka/data}
  serviceName: kafka
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}
