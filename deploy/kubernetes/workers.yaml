# All state is in Kafka, so a worker needs neither a disk nor a stable name.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: graphtide
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: graphtide, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: graphtide, app.kubernetes.io/component: worker }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "8080" }
    spec:
      # Or the Service would add GRAPHTIDE_PORT and the like, beside the settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: graphtide
          image: graphtide
          args: [run, --config, /etc/graphtide/graphtide.toml]
          ports:
            - { name: http, containerPort: 8080 }
          envFrom:
            - secretRef: { name: graphtide }
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            - name: GRAPHTIDE_HTTP__LISTEN
              value: "[::]:8080" # IPv4 and IPv6, since the pod may have either
            - name: GRAPHTIDE_HTTP__ADVERTISE
              value: http://$(POD_IP):8080
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            # A new release waits for every old worker to stop, which a rolling update does only
            # once new pods are ready. With `rollout`, that wait counts as ready.
            httpGet: { path: "/readyz?rollout=true", port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/graphtide, readOnly: true }
            - { name: scratch, mountPath: /tmp }
      volumes:
        - { name: settings, configMap: { name: graphtide-settings } }
        - { name: scratch, emptyDir: {} }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: graphtide
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: graphtide, app.kubernetes.io/component: worker }
