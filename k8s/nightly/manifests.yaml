apiVersion: v1
kind: ConfigMap
metadata:
  name: fti-nightly
  labels:
    app.kubernetes.io/name: fti
    app.kubernetes.io/instance: fti-nightly
immutable: false
data:
  job.toml: |
    kind = "batch"
    inputs = ["s3://lab/raw/*.tif"]
    output = "s3://lab/cubes"
    
    [import]
    opd_step_nm = 81.21
---
apiVersion: v1
kind: Service
metadata:
  name: fti-nightly
  labels:
    app.kubernetes.io/name: fti
    app.kubernetes.io/instance: fti-nightly
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: fti
    app.kubernetes.io/instance: fti-nightly
  ports:
  - name: peers
    port: 7341
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fti-nightly
  labels:
    app.kubernetes.io/name: fti
    app.kubernetes.io/instance: fti-nightly
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: fti
      app.kubernetes.io/instance: fti-nightly
  policyTypes:
  - Ingress
  ingress:
  - from:
    - podSelector:
        matchLabels:
          app.kubernetes.io/name: fti
          app.kubernetes.io/instance: fti-nightly
    ports:
    - protocol: TCP
      port: 7341
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: fti-nightly
  labels:
    app.kubernetes.io/name: fti
    app.kubernetes.io/instance: fti-nightly
spec:
  schedule: "@midnight"
  concurrencyPolicy: Replace
  jobTemplate:
    metadata:
      labels:
        app.kubernetes.io/name: fti
        app.kubernetes.io/instance: fti-nightly
    spec:
      completionMode: Indexed
      completions: 4
      parallelism: 4
      backoffLimitPerIndex: 20
      maxFailedIndexes: 0
      activeDeadlineSeconds: 82800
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
            app.kubernetes.io/instance: fti-nightly
        spec:
          subdomain: fti-nightly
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
            - name: JOB_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['batch.kubernetes.io/job-name']
            - name: FTI_PEERS
              value: $(JOB_NAME)-[0-3].fti-nightly:7341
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
              name: fti-nightly
          - name: temporary
            emptyDir: {}
