# 35 open days of 10,000 homes, all of which one worker must be able to hold: on disk, and after an upgrade in memory.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: settlement}
spec:
  template:
    spec:
      containers:
        - name: gridloop
          resources:
            requests: {memory: 2Gi}
            limits: {memory: 4Gi}
      volumes:
        - {name: scratch, emptyDir: {sizeLimit: 4Gi}}
