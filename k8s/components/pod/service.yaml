apiVersion: apps/v1
kind: StatefulSet
metadata: {name: any}
spec:
  template:
    metadata:
      labels: {gridloop/kind: service}
    spec:
      # Longer than a transaction may take.
      terminationGracePeriodSeconds: 30
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {gridloop/kind: service}
          matchLabelKeys: [app.kubernetes.io/component]
      containers:
        - name: gridloop
          ports:
            - {name: health, containerPort: 9464}
          # Waiting for the broker or restoring state fails only /readyz, since a restart would not help.
          startupProbe:
            httpGet: {path: /healthz, port: health}
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: health}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: health}
            periodSeconds: 10
            timeoutSeconds: 10
