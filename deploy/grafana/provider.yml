apiVersion: 1
providers:
  - { name: tamp, type: file, options: { path: /var/lib/tamp-dashboards } }
