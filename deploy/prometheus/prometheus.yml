global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: maia-broker
    authorization:
      credentials_file: /tmp/metrics-token
    # Every process is scraped, since each counts only its own work.
    dns_sd_configs:
      - names: [api, worker]
        type: A
        port: 8080
