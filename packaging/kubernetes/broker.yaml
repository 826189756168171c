# One broker with its volume. docs/containers.md has the steps, which first make the Secret
# blockq-tokens.
apiVersion: v1
kind: ConfigMap
metadata:
  name: blockq
data:
  setup.conf: |
    [queue jobs]
    max-deliveries = 5

    [token producer]
    secret-file = /etc/blockq/tokens/producer
    push = jobs

    [token worker]
    secret-file = /etc/blockq/tokens/worker
    consume = jobs
---
apiVersion: v1
kind: Service
metadata:
  name: blockq
spec:
  selector:
    app: blockq
  ports:
    - {name: blockq, port: 7411, targetPort: blockq}
    - {name: https, port: 7412, targetPort: https}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: blockq
spec:
  serviceName: blockq
  # A second pod would be another broker, with other queues. To replicate, see docs/cluster.md.
  replicas: 1
  selector:
    matchLabels:
      app: blockq
  template:
    metadata:
      labels:
        app: blockq
    spec:
      automountServiceAccountToken: false
      # A stop writes a checkpoint.
      terminationGracePeriodSeconds: 600
      securityContext:
        runAsNonRoot: true
        # The volume and the Secret's files belong to root, and are open to this group.
        fsGroup: 7411
        # Otherwise each start would open the keys in the volume to that group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: blockqd
          image: registry.example.com/blockq:1.1.0
          env:
            - name: NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            - name: BLOCKQD_TLS_NAME
              value: blockq,blockq.$(NAMESPACE),blockq.$(NAMESPACE).svc,blockq.$(NAMESPACE).svc.cluster.local
            - {name: BLOCKQD_APPLY, value: /etc/blockq/declared/setup.conf}
            - {name: BLOCKQD_MAX_MEMORY, value: 256MiB}
            - {name: BLOCKQD_LOG_FORMAT, value: json}
          ports:
            - {name: blockq, containerPort: 7411}
            - {name: https, containerPort: 7412}
          # A start replays the journal before it opens the ports. It gets 10 minutes.
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            timeoutSeconds: 10
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/blockq}
            - {name: declared, mountPath: /etc/blockq/declared, readOnly: true}
            - {name: tokens, mountPath: /etc/blockq/tokens, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: declared
          configMap: {name: blockq}
        - name: tokens
          secret: {secretName: blockq-tokens, defaultMode: 0440}
  volumeClaimTemplates:
    # Its storage class must give a block device or a local disk, and not NFS.
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
