global:
  # The demo's clock ends an interval every 10 seconds.
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: gridloop
    # One of targets/, so that a service which a profile leaves out does not count as down.
    file_sd_configs:
      - files: [targets.yml]
