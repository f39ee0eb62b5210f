apiVersion: apps/v1
kind: StatefulSet
metadata: {name: any}
spec:
  template:
    metadata:
      labels: {gridloop/kafka-client: "true"}
    spec:
      automountServiceAccountToken: false
      # Variables that Kubernetes makes for Services could pass for settings.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: gridloop
          image: gridloop:0.1.0
          envFrom:
            - configMapRef: {name: gridloop}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            - {name: home, mountPath: /var/lib/gridloop}
      volumes:
        - {name: scratch, emptyDir: {sizeLimit: 1Gi}}
        - {name: home, emptyDir: {sizeLimit: 1Gi}}
