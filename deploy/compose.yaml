# graphtide with Kafka, Prometheus and Grafana on one machine. See docs/deploy.md.
name: graphtide

services:
  kafka:
    image: apache/kafka:4.2.2
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-cluster.sh, cluster-id, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 1m

  graphtide:
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [run, --config, /etc/graphtide/graphtide.toml]
    restart: unless-stopped
    stop_grace_period: 1m
    depends_on:
      kafka: { condition: service_healthy }
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./graphtide.toml:/etc/graphtide/graphtide.toml:ro"]
    environment:
      GRAPHTIDE_KAFKA__BOOTSTRAP_SERVERS: kafka:19092
      GRAPHTIDE_HTTP__ADVERTISE: http://127.0.0.1:8080
      GRAPHTIDE_HTTP__TOKEN: ${GRAPHTIDE_HTTP__TOKEN:?run deploy/make-secrets}
      GRAPHTIDE_HTTP__READ_TOKEN: ${GRAPHTIDE_HTTP__READ_TOKEN:?run deploy/make-secrets}
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:8080/readyz")
      interval: 15s
      timeout: 10s
      start_period: 1m

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    secrets: [graphtide_read_token]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run deploy/make-secrets}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/graphtide.json

secrets:
  graphtide_read_token: { environment: GRAPHTIDE_HTTP__READ_TOKEN }

volumes:
  kafka:
  prometheus:
  grafana:
