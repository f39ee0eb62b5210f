# Each gateway must accept the tokens of the others.
apiVersion: apps/v1
kind: Deployment
metadata: {name: gateway}
spec:
  template:
    spec:
      containers:
        - name: gridloop
          env:
            - name: GRIDLOOP_GATEWAY_TOKEN_KEY
              valueFrom:
                secretKeyRef: {name: gridloop-gateway, key: token-key}
