# One reconstruction on four pods. Make the two Secrets of docs/kubernetes.md, set your image and
# namespace below, and run `kubectl apply -k k8s/example`. After editing job.toml:
#   fti k8s job.toml --image fti --pods 4 --memory 8Gi --name fti-example > manifests.yaml
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: imaging
resources:
  - manifests.yaml
images:
  - name: fti
    newName: registry.example.org/fti
    newTag: 0.1.0
patches:
  - target:
      kind: Job
    patch: |-
      - op: add
        path: /spec/template/spec/nodeSelector
        value:
          kubernetes.io/arch: amd64
