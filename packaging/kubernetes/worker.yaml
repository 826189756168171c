# Workers for broker.yaml. Put your own image and command here: the libraries read the same
# variables. docs/containers.md has the steps, which first make the ConfigMap blockq-ca.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  replicas: 2
  selector:
    matchLabels:
      app: worker
  template:
    metadata:
      labels:
        app: worker
    spec:
      automountServiceAccountToken: false
      # After SIGTERM, running jobs finish. Allow more than the longest takes.
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        # Without these, an image whose user is root, or is given by name, would not start.
        runAsUser: 7411
        runAsGroup: 7411
        fsGroup: 7411
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: registry.example.com/blockq:1.1.0
          command: [blockq, work, jobs, -j, "4", --timeout, 1m, --, echo, Hello, "{}"]
          env:
            - {name: BLOCKQ_ADDRESS, value: "blockq:7411"}
            - {name: BLOCKQ_CA, value: /etc/blockq/ca/ca.pem}
            - {name: BLOCKQ_TOKEN_FILE, value: /etc/blockq/tokens/worker}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: ca, mountPath: /etc/blockq/ca, readOnly: true}
            - {name: token, mountPath: /etc/blockq/tokens, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: ca
          configMap: {name: blockq-ca}
        - name: token
          secret:
            secretName: blockq-tokens
            defaultMode: 0440
            items: [{key: worker, path: worker}]
