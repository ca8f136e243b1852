# The service on one machine. It needs the secret tamp-token; see docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [service.yaml]
images:
  - { name: tamp, newName: registry.example.com/tamp, newTag: latest }
configMapGenerator:
  - name: tamp
    literals:
      - TAMP_LOCATIONS=s3://lake/warehouse
      - TAMP_LOG_FORMAT=json
      - AWS_REGION=us-east-1
      - TZ=UTC # that of the writers
