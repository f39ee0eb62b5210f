apiVersion: v1
kind: Namespace
metadata:
  name: gridloop
  labels:
    pod-security.kubernetes.io/enforce: restricted
    pod-security.kubernetes.io/warn: restricted
---
# Gives each worker an address, such as market-0.workers. One that is not ready must still be scraped.
apiVersion: v1
kind: Service
metadata: {name: workers}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {gridloop/kind: service}
  ports:
    - {name: health, port: 9464, targetPort: health}
