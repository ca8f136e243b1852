# The service, and workers that merge for it. Bring your own Temporal; see docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../service, workers.yaml]
images:
  - { name: tamp, newName: registry.example.com/tamp, newTag: latest }
configMapGenerator:
  - name: tamp
    behavior: merge
    literals:
      - TAMP_TEMPORAL=temporal-frontend.temporal:7233
      - TAMP_TEMPORAL_NAMESPACE=default
      - TAMP_TEMPORAL_QUEUE=tamp
patches:
  - target: { kind: Deployment, name: tamp }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/envFrom/-
        value:
          secretRef: { name: tamp-temporal, optional: true }
