# A nightly full compaction of one table, with or without the service; see docs/deploy.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [cronjob.yaml]
images:
  - { name: tamp, newName: registry.example.com/tamp, newTag: latest }
configMapGenerator:
  - name: tamp-full-compaction
    literals:
      - TABLE=s3://lake/warehouse/shop.db/orders
      - AWS_REGION=us-east-1
      - TZ=UTC # that of the writers
