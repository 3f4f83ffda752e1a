apiVersion: v1
kind: Service
metadata:
  name: graphtide
  labels: { app.kubernetes.io/name: graphtide }
spec:
  selector: { app.kubernetes.io/name: graphtide, app.kubernetes.io/component: worker }
  ports:
    - { name: http, port: 8080, targetPort: http }
