apiVersion: apps/v1
kind: StatefulSet
metadata: {name: any}
spec:
  template:
    spec:
      containers:
        - name: gridloop
          env:
            - name: GRIDLOOP_KAFKA_USERNAME
              valueFrom:
                secretKeyRef: {name: gridloop-kafka, key: username}
            - name: GRIDLOOP_KAFKA_PASSWORD
              valueFrom:
                secretKeyRef: {name: gridloop-kafka, key: password}
          volumeMounts:
            - {name: kafka-ca, mountPath: /etc/gridloop/kafka, readOnly: true}
      volumes:
        - name: kafka-ca
          configMap: {name: gridloop-kafka-ca, optional: true}
