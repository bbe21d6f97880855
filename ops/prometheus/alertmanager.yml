route:
  receiver: control-room
  group_by: [alertname, group]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 4h

receivers:
  # Alerts show on Alertmanager's own page. To send them on, uncomment these lines and give your URL.
  - name: control-room
    # webhook_configs:
    #   - url: http://pager.example/hook
