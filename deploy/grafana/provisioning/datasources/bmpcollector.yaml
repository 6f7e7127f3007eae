# The hosts are those of deploy/compose.yaml. The dashboards refer to the uids.
apiVersion: 1
datasources:
  - name: BMP
    uid: bmp
    type: grafana-clickhouse-datasource
    isDefault: true
    jsonData:
      host: clickhouse
      port: 9000
      protocol: native
      username: grafana
      defaultDatabase: bmp
    secureJsonData:
      password: $GRAFANA_DB_PASSWORD

  - name: BMP metrics
    uid: bmp-metrics
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData:
      # The scrape interval, from which Grafana works out $__rate_interval.
      timeInterval: 15s
