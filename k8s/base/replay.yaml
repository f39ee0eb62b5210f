# Never runs by itself. Start one with: kubectl create job replay-1 --from=cronjob/replay
# It uses no broker and gets no secret, so it cannot disturb the live system.
apiVersion: batch/v1
kind: CronJob
metadata: {name: replay}
spec:
  suspend: true
  schedule: "@yearly"
  jobTemplate:
    spec:
      backoffLimit: 0
      template:
        metadata:
          labels: {app.kubernetes.io/component: replay}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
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
              args: [replay, /etc/gridloop/scenario.toml, --out, /var/lib/gridloop/replay, --json]
              resources:
                requests: {cpu: "1", memory: 1Gi}
                limits: {memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: scenario, mountPath: /etc/gridloop, readOnly: true}
                - {name: scratch, mountPath: /tmp}
                - {name: home, mountPath: /var/lib/gridloop}
          volumes:
            - {name: scenario, configMap: {name: replay}}
            - {name: scratch, emptyDir: {}}
            - {name: home, emptyDir: {}}
