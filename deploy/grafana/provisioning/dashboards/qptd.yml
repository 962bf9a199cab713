apiVersion: 1
providers:
  - name: qptd
    type: file
    options:
      path: /etc/grafana/dashboards
