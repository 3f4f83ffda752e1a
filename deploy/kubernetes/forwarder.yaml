# Forwards alerts to Alertmanager. It serves nothing, so it has no probes.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: graphtide-forwarder
spec:
  replicas: 1
  selector:
    matchLabels: { app.kubernetes.io/name: graphtide, app.kubernetes.io/component: forwarder }
  template:
    metadata:
      labels: { app.kubernetes.io/name: graphtide, app.kubernetes.io/component: forwarder }
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: forwarder
          image: graphtide
          args:
            - alerts
            - --config=/etc/graphtide/graphtide.toml
            - --alertmanager=http://alertmanager:9093
            - --group=graphtide.alertmanager
            - --since=start
            - --public-url=http://graphtide:8080 # where people open the page, for links
            - --max-age=1h # keep it well above graph.step
          envFrom:
            - secretRef: { name: graphtide }
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /etc/graphtide, readOnly: true }
      volumes:
        - { name: settings, configMap: { name: graphtide-settings } }
