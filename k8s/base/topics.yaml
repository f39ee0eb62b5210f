# Services exit until the topics are there, and Kubernetes starts them again.
apiVersion: batch/v1
kind: Job
metadata:
  name: topics
  labels: {gridloop/kind: command}
spec:
  backoffLimit: 10
  # A Job cannot be changed, so it makes way for the next release's.
  ttlSecondsAfterFinished: 60
  template:
    metadata:
      labels: {app.kubernetes.io/component: topics}
    spec:
      restartPolicy: Never
      containers:
        - name: gridloop
          args: [topics, create, --partitions, $(PARTITIONS), --replication, $(REPLICATION), --retention-days, $(RETENTION_DAYS)]
          resources:
            requests: {cpu: 50m, memory: 128Mi}
            limits: {memory: 256Mi}
