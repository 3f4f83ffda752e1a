apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - workers.yaml
  - service.yaml
  - forwarder.yaml

# Name the image that you built and pushed.
images:
  - name: graphtide
    newName: graphtide
    newTag: 0.1.0

# The generated name holds a hash, so a change of settings restarts the pods.
configMapGenerator:
  - name: graphtide-settings
    files: [graphtide.toml]
