global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: wavekeeper
    # With --tokens, add `authorization: {credentials_file: FILE}` for a read-only token.
    static_configs:
      - targets: [controller:8080]
