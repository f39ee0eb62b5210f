# components/pod adds what all pods share. docs/operations.md says how the resources were measured.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: forecast
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: forecast}
  template:
    metadata:
      labels: {app.kubernetes.io/component: forecast}
    spec:
      containers:
        - name: gridloop
          args: [run, forecast]
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 1Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: network
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: network}
  template:
    metadata:
      labels: {app.kubernetes.io/component: network}
    spec:
      containers:
        - name: gridloop
          args: [run, network]
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 1Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: bidding
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: bidding}
  template:
    metadata:
      labels: {app.kubernetes.io/component: bidding}
    spec:
      containers:
        - name: gridloop
          args: [run, bidding]
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 1Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: market
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: market}
  template:
    metadata:
      labels: {app.kubernetes.io/component: market}
    spec:
      containers:
        - name: gridloop
          args: [run, market]
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 1Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: hedge
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: hedge}
  template:
    metadata:
      labels: {app.kubernetes.io/component: hedge}
    spec:
      containers:
        - name: gridloop
          args: [run, hedge]
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 1Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dapp
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: dapp}
  template:
    metadata:
      labels: {app.kubernetes.io/component: dapp}
    spec:
      containers:
        - name: gridloop
          args: [run, dapp]
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 1Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: priority
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: priority}
  template:
    metadata:
      labels: {app.kubernetes.io/component: priority}
    spec:
      containers:
        - name: gridloop
          args: [run, priority]
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 1Gi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: settlement
  labels: {gridloop/kind: service}
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: settlement}
  template:
    metadata:
      labels: {app.kubernetes.io/component: settlement}
    spec:
      containers:
        - name: gridloop
          args: [run, settlement]
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 1Gi}
