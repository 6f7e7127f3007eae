apiVersion: 1
providers:
  - name: bmpcollector
    folder: BMP
    type: file
    options:
      path: /etc/grafana/dashboards
