apiVersion: v1
kind: Service
metadata:
  name: graphtide
  labels: { app.kubernetes.io/name: graphtide }
spec:
  selector: { app.kubernetes.io/name: graphtide, app.kubernetes.io/component: worker }
  # Each worker's page shows its own graphs, so a browser should stay with one.
  sessionAffinity: ClientIP
  ports:
    - { name: http, port: 8080, targetPort: http }
