# docker compose -f deploy/docker/compose.yml up --build
# All four share the host's network and listen on its loopback only, so no other container can send counts.
name: qptd

# Each service keeps 50 MB of its log. If the log's disk stalls, lines are lost and the service goes on.
x-logging: &logging
  driver: json-file
  options: { max-size: 10m, max-file: "5", mode: non-blocking, max-buffer-size: 4m }

services:
  qptd:
    build: { context: ../.., dockerfile: deploy/docker/Dockerfile }
    network_mode: host
    restart: unless-stopped
    logging: *logging
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    volumes:
      # This directory, with qptd.toml and keys/. A mount of the file alone keeps the old one when an editor replaces it.
      - ./:/etc/qptd:ro
      - qptd:/var/lib/qptd

  prometheus:
    image: prom/prometheus:v2.53.0
    network_mode: host
    restart: unless-stopped
    logging: *logging
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.27.0
    network_mode: host
    restart: unless-stopped
    logging: *logging
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=127.0.0.1:9093
      - --web.external-url=http://127.0.0.1:9093
      - --cluster.listen-address=  # empty, or it listens for peers on every interface
    volumes:
      - ../alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:11.1.0
    network_mode: host
    restart: unless-stopped
    logging: *logging
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      # Grafana would otherwise contact its makers.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  qptd:
  prometheus:
  alertmanager:
  grafana:
