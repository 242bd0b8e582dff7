apiVersion: 1
providers:
  - name: bessbot
    type: file
    options:
      path: /etc/grafana/dashboards
