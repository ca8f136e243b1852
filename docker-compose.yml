# MinIO on loopback, with a bucket named lake. docs/storage.md shows how to point tamp at it.
x-image: &image ${MINIO_IMAGE:-pgsty/silo:RELEASE.2026-10-18T00-00-00Z}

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

volumes:
  data:
