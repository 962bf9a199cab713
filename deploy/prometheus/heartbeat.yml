# Apart from alerts.yml, because it always fires: load it only if Alertmanager routes it away from people.
groups:
  - name: heartbeat
    rules:
      - alert: QptdHeartbeat
        expr: vector(1)
        annotations:
          summary: Prometheus and Alertmanager are running
          action: Nothing. Its absence is the alarm.
