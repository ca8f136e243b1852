# MinIO with a bucket named lake, the service, a sample writer, Prometheus and Grafana, all on loopback. See docs/deploy.md.
#
#   docker compose up
#   TAMP_TEMPORAL=temporal:7233 docker compose --profile workers up    # adds Temporal, and workers that do the merging
x-image: &image ${MINIO_IMAGE:-pgsty/silo:RELEASE.2026-10-18T00-00-00Z}
x-tamp: &tamp
  build: .
  restart: on-failure
  depends_on:
    bucket: { condition: service_completed_successfully }
    temporal: { condition: service_healthy, required: false }
  environment:
    AWS_ENDPOINT_URL: http://minio:9000
    AWS_ACCESS_KEY_ID: tamp
    AWS_SECRET_ACCESS_KEY: tamp-secret
    AWS_EC2_METADATA_DISABLED: "true"
    TAMP_TOKEN: tamp-token # also in deploy/prometheus.yml
    TAMP_TEMPORAL: ${TAMP_TEMPORAL:-} # A profile cannot change the service, so this does.

services:
  minio:
    image: *image
    command: server /data --console-address :9001
    environment:
      MINIO_ROOT_USER: tamp
      MINIO_ROOT_PASSWORD: tamp-secret
      MINIO_UPDATE: "off"
    ports:
      - 127.0.0.1:9000:9000
      - 127.0.0.1:9001:9001
    volumes:
      - data:/data

  bucket:
    image: *image
    depends_on: [minio]
    restart: on-failure:30 # until MinIO answers
    environment:
      MC_HOST_local: http://tamp:tamp-secret@minio:9000
    entrypoint: [mc, mb, --ignore-existing, local/lake]

  service:
    <<: *tamp
    command: [serve, "s3://lake", --listen, ":8470"]
    ports:
      - 127.0.0.1:8470:8470

  writer:
    <<: *tamp
    entrypoint: [sh, /sample-writer.sh, "s3://lake/shop.db/orders"]
    volumes:
      - ./deploy/sample-writer.sh:/sample-writer.sh:ro

  # The development server keeps its state in memory, which will do: the tables are the only state that counts.
  temporal:
    profiles: [workers]
    image: temporalio/temporal:1.9.1
    command: [server, start-dev, --ip, 0.0.0.0]
    healthcheck:
      test: [CMD, temporal, operator, cluster, health]
      interval: 2s
      retries: 30
    ports:
      - 127.0.0.1:8233:8233

  worker:
    <<: *tamp
    profiles: [workers]
    command: [worker, --memory, 512mb]
    stop_grace_period: 20s
    deploy:
      replicas: 2

  prometheus:
    image: prom/prometheus
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./deploy/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/alerts.yml:/etc/prometheus/alerts.yml:ro

  grafana:
    image: grafana/grafana
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - ./deploy/grafana/datasource.yml:/etc/grafana/provisioning/datasources/tamp.yml:ro
      - ./deploy/grafana/provider.yml:/etc/grafana/provisioning/dashboards/tamp.yml:ro
      - ./deploy/grafana/dashboard.json:/var/lib/tamp-dashboards/tamp.json:ro

volumes:
  data:
