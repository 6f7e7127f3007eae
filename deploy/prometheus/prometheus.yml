# Prometheus for deploy/compose.yaml.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: bmpcollector
    static_configs:
      - targets: ["collector:11080"]
    # The demo runs only with its profile. Found by DNS, it is no target at
    # other times, and so raises no alert.
    dns_sd_configs:
      - names: [demo]
        type: A
        port: 11080
