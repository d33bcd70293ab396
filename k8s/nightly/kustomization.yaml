# Every night at midnight, reconstructs the acquisitions that are new. Make the two Secrets of
# docs/kubernetes.md, and run `kubectl apply -k k8s/nightly`. After editing job.toml:
#   fti k8s job.toml --image fti --pods 4 --memory 8Gi --name fti-nightly --schedule @midnight > manifests.yaml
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
      kind: CronJob
    patch: |-
      - op: add
        path: /spec/timeZone
        value: Europe/Brussels
