apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: gateway}
spec:
  # Without ingressClassName, the cluster's default controller takes it.
  tls:
    - hosts: [gridloop.example.com]
      secretName: gridloop-tls
  rules:
    - host: gridloop.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: gateway
                port: {name: http}
