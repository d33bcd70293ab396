apiVersion: v1
kind: ConfigMap
metadata:
  name: fti-example
  labels:
    app.kubernetes.io/name: fti
    app.kubernetes.io/instance: fti-example
immutable: true
data:
  job.toml: |
    kind = "reconstruct"
    input = "s3://lab/frames"
    output = "s3://lab/cube"
    
    [solver]
    domain = "nonnegative"
---
apiVersion: v1
kind: Service
metadata:
  name: fti-example
  labels:
    app.kubernetes.io/name: fti
    app.kubernetes.io/instance: fti-example
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: fti
    app.kubernetes.io/instance: fti-example
  ports:
  - name: peers
    port: 7341
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fti-example
  labels:
    app.kubernetes.io/name: fti
    app.kubernetes.io/instance: fti-example
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: fti
      app.kubernetes.io/instance: fti-example
  policyTypes:
  - Ingress
  ingress:
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: fti
          app.kubernetes.io/instance: fti-example
    ports:
    - protocol: TCP
      port: 7341
---
apiVersion: batch/v1
kind: Job
metadata:
  name: fti-example
  labels:
    app.kubernetes.io/name: fti
    app.kubernetes.io/instance: fti-example
spec:
  completionMode: Indexed
  completions: 4
  parallelism: 4
  backoffLimitPerIndex: 20
  maxFailedIndexes: 0
  activeDeadlineSeconds: 604800
  successPolicy:
    rules:
    - succeededCount: 1
  podFailurePolicy:
    rules:
    - action: Ignore
      onPodConditions:
      - type: DisruptionTarget
        status: "True"
    - action: FailJob
      onExitCodes:
        containerName: fti
        operator: In
        values:
        - 2
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fti
        app.kubernetes.io/instance: fti-example
    spec:
      subdomain: fti-example
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: fti
        image: fti
        args:
        - run
        - /etc/fti/job.toml
        - --workers
        - "4"
        env:
        - name: FTI_CLUSTER_TOKEN
          valueFrom:
            secretKeyRef:
              name: fti-cluster
              key: token
        - name: FTI_PEERS
          value: fti-example-[0-3].fti-example:7341
        - name: FTI_CONNECT_TIMEOUT_SECONDS
          value: "900"
        - name: FTI_GO_ON_AFTER_SECONDS
          value: "600"
        - name: FTI_LOG_FORMAT
          value: json
        - name: FTI_PEER_TIMEOUT_SECONDS
          value: "90"
        envFrom:
        - secretRef:
            name: fti-store
        ports:
        - name: peers
          containerPort: 7341
        resources:
          requests:
            cpu: "4"
            memory: 8Gi
          limits:
            memory: 8Gi
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop:
            - ALL
        terminationMessagePolicy: FallbackToLogsOnError
        volumeMounts:
        - name: job
          mountPath: /etc/fti
          readOnly: true
        - name: temporary
          mountPath: /tmp
      volumes:
      - name: job
        configMap:
          name: fti-example
      - name: temporary
        emptyDir: {}
