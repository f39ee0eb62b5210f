apiVersion: apps/v1
kind: Deployment
metadata: {name: gateway}
spec:
  template:
    spec:
      containers:
        - name: gridloop
          env:
            # The ranges that pods usually have. Narrow them to your controller's.
            - name: GRIDLOOP_GATEWAY_TRUSTED_PROXIES
              value: 10.0.0.0/8,100.64.0.0/10,172.16.0.0/12,192.168.0.0/16,fc00::/7
