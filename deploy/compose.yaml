# The collector with ClickHouse, Kafka, Prometheus and Grafana on one machine.
# docs/install.md has the commands and the three passwords that deploy/.env needs.
name: bmpcollector

x-collector: &collector
  build:
    context: ..
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  # Longer than drain-timeout, so that the sinks can catch up.
  stop_grace_period: 30s
  # For the order alone. The journal holds events until the servers answer.
  depends_on: [clickhouse, kafka]

x-sinks: &sinks
  BMPCOLLECTOR_HTTP: ":11080"
  BMPCOLLECTOR_KAFKA: kafka:9092
  BMPCOLLECTOR_CLICKHOUSE: clickhouse://bmpcollector@clickhouse:9000/bmp
  BMPCOLLECTOR_CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD:?set it in deploy/.env}

services:
  collector:
    <<: *collector
    command: [run]
    # The host name is the collector's name in events, and would otherwise be
    # a new container ID each time.
    hostname: collector
    environment:
      <<: *sinks
      BMPCOLLECTOR_ALLOW: ${BMPCOLLECTOR_ALLOW:-}
      BMPCOLLECTOR_CLICKHOUSE_RETENTION: ${BMPCOLLECTOR_CLICKHOUSE_RETENTION:-}
    ports:
      # IPv4 only. Docker relays IPv6 clients from its own private address,
      # which would take any stranger past the allow-list.
      - 0.0.0.0:11019:11019
      - 127.0.0.1:11080:11080
    volumes:
      - journal:/var/lib/bmpcollector

  demo:
    <<: *collector
    profiles: [demo]
    command: [demo]
    hostname: demo
    environment: *sinks
    ports:
      - 127.0.0.1:11081:11080

  clickhouse:
    # Never give a volume to an older release than the one that wrote it.
    image: clickhouse/clickhouse-server:${CLICKHOUSE_VERSION:-26.3.9}
    restart: unless-stopped
    environment:
      CLICKHOUSE_DB: bmp
      CLICKHOUSE_USER: bmpcollector
      CLICKHOUSE_PASSWORD: ${CLICKHOUSE_PASSWORD:?set it in deploy/.env}
      GRAFANA_DB_PASSWORD: ${GRAFANA_DB_PASSWORD:?set it in deploy/.env}
    ulimits:
      nofile: 262144
    ports:
      - 127.0.0.1:8123:8123
      - 127.0.0.1:9000:9000
    volumes:
      - clickhouse:/var/lib/clickhouse
      - ./clickhouse/grafana-user.xml:/etc/clickhouse-server/users.d/grafana-user.xml:ro

  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # A broker tells clients where to find it, and that differs between the
      # containers and the host.
      KAFKA_LISTENERS: INTERNAL://:9092,CONTROLLER://localhost:9093,HOST://:9094
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:9092,HOST://127.0.0.1:9094
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT,HOST:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports:
      - 127.0.0.1:9094:9094
    volumes:
      - kafka:/var/lib/kafka/data

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - prometheus:/prometheus
      - ./prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/rules.yml:/etc/prometheus/rules.yml:ro

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    depends_on: [clickhouse, prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in deploy/.env}
      GF_PLUGINS_PREINSTALL_SYNC: grafana-clickhouse-datasource@4.20.0
      GRAFANA_DB_PASSWORD: ${GRAFANA_DB_PASSWORD:?set it in deploy/.env}
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  journal:
  clickhouse:
  kafka:
  prometheus:
  grafana:
