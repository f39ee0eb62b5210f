apiVersion: apps/v1
kind: StatefulSet
metadata: {name: any}
spec:
  serviceName: workers
  # Each worker that joins makes the others restore their state, so they join together.
  podManagementPolicy: Parallel
  template:
    spec:
      containers:
        - name: gridloop
          env:
            # A StatefulSet's pod comes back under its name, and so keeps its partitions.
            - name: GRIDLOOP_WORKER_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
