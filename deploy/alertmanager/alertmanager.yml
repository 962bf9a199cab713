# Nobody is told until you uncomment one of the blocks under `people`, and put in your own addresses.
receivers:
  - name: people

    # email_configs:
    #   - to: operator@example.org
    #     from: qptd@example.org
    #     smarthost: mail.example.org:587
    #     auth_username: qptd@example.org
    #     auth_password_file: /etc/alertmanager/smtp_password
    #     send_resolved: true

    ## A chat that takes Slack's incoming webhooks.
    # slack_configs:
    #   - api_url: https://chat.example.org/hooks/qptd
    #     send_resolved: true

    ## Any program that takes Alertmanager's JSON.
    # webhook_configs:
    #   - url: https://pager.example.org/qptd

  - name: heartbeat

    ## A service on another machine that raises the alarm when these calls stop.
    # webhook_configs:
    #   - url: https://watchdog.example.org/heartbeat
    #     send_resolved: false

route:
  receiver: people
  group_by: [alertname, instance]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    - matchers: [alertname="QptdHeartbeat"]
      receiver: heartbeat
      repeat_interval: 1m

templates:
  - qptd.tmpl
