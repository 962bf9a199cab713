global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml
  - heartbeat.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: qptd
    static_configs:
      - targets: ["127.0.0.1:9555"]  # one for each daemon
