# A scheduler and its workers. docs/kubernetes.md has the steps.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - scheduler.yaml
  - worker.yaml
images:
  # Put the name under which you have pushed the image in newName.
  - name: paceline
    newName: registry.example.org/paceline
    newTag: 0.1.0
