global:
  scrape_interval: 10s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: tamp
    authorization: { credentials: tamp-token }
    static_configs:
      - targets: ["service:8470"]
