# Three nodes as a StatefulSet. docs/deployment.md says what to change, and how to make the key.

apiVersion: v1
kind: ConfigMap
metadata:
  name: synod
data:
  hosts.toml: |
    [cluster]
    founding = "all"
    key_file = "cluster.key"
    http_bind = "0.0.0.0"

    [[node]]
    name = "synod-0"
    host = "synod-0.synod-peers"
    bind = "0.0.0.0"
    proposer = 7101
    acceptor = 7102
    learner = 7103
    http = 7180
    url = "https://synod.example.org"

    [[node]]
    name = "synod-1"
    host = "synod-1.synod-peers"
    bind = "0.0.0.0"
    proposer = 7101
    acceptor = 7102
    learner = 7103
    http = 7180
    url = "https://synod.example.org"

    [[node]]
    name = "synod-2"
    host = "synod-2.synod-peers"
    bind = "0.0.0.0"
    proposer = 7101
    acceptor = 7102
    learner = 7103
    http = 7180
    url = "https://synod.example.org"
---
# Gives each pod its name. A pod is ready only once it reaches its peers, so the names come first.
apiVersion: v1
kind: Service
metadata:
  name: synod-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: synod
  ports:
    - { name: proposer, port: 7101, protocol: UDP }
    - { name: acceptor, port: 7102, protocol: UDP }
    - { name: learner, port: 7103, protocol: UDP }
---
# Leads to any node that can commit. Point an Ingress or a Gateway at it.
apiVersion: v1
kind: Service
metadata:
  name: synod
spec:
  selector:
    app.kubernetes.io/name: synod
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: synod
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: synod
spec:
  serviceName: synod-peers
  replicas: 3
  # The first pod cannot become ready alone.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: synod
  template:
    metadata:
      labels:
        app.kubernetes.io/name: synod
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        # Otherwise every start would open the node's token to its group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: synod
      containers:
        - name: synod
          image: registry.example.org/synod:1.1.0
          args: ["node", "$(SYNOD_NODE)", "--headless", "--json"]
          env:
            - name: SYNOD_NODE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          ports:
            - { name: http, containerPort: 7180 }
          # A node serves once it has replayed its log, which may take minutes.
          startupProbe:
            httpGet: { port: http, path: "/healthz" }
            periodSeconds: 2
            failureThreshold: 900
          livenessProbe:
            httpGet: { port: http, path: "/healthz" }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { port: http, path: "/healthz?writable=true" }
            periodSeconds: 2
          resources:
            requests: { cpu: 100m, memory: 256Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /var/lib/synod }
            - { name: configuration, mountPath: /etc/synod, readOnly: true }
      volumes:
        - name: configuration
          projected:
            defaultMode: 288 # 0440
            sources:
              - configMap: { name: synod }
              - secret: { name: synod }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
