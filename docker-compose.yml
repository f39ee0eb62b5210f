# The whole system on one machine. docs/operations.md is the guide.
#
#   docker compose up                                        simulated homes, 30 times faster than real time
#   docker compose --env-file deploy/compose/replay.env up   the profile "replay": your ERCOT files
#   docker compose --env-file deploy/compose/live.env up     the profile "live": ERCOT as it happens
#
# Choose a profile by its file, not by --profile: the file also sets the topics and the clock.
name: gridloop

x-confined: &confined
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-server: &server
  <<: *confined
  restart: unless-stopped

x-often: &often
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 2m

x-settings: &settings
  GRIDLOOP_KAFKA: kafka:9092
  GRIDLOOP_TOPIC_PREFIX: ${TOPIC_PREFIX:-demo.}
  GRIDLOOP_HOST: 0.0.0.0
  GRIDLOOP_PORT: "9464"
  # A restarted worker keeps its partitions under this name. A second copy would need another.
  GRIDLOOP_WORKER_NAME: compose

x-command: &command
  <<: *confined
  image: gridloop:0.1.0
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  environment: *settings
  depends_on:
    topics: {condition: service_completed_successfully}

x-service: &service
  <<: *command
  restart: unless-stopped
  # Longer than a transaction may take.
  stop_grace_period: 30s
  healthcheck:
    <<: *often
    test:
      - CMD
      - python
      - -ISc
      - import sys, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(sys.argv[1], timeout=8)
      - http://127.0.0.1:9464/readyz

services:
  kafka:
    <<: *server
    image: apache/kafka:4.3.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:9092,CONTROLLER://:9093,OUTSIDE://:9094
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,OUTSIDE:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      # Groups and transactions would otherwise wait for three brokers.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      # A lone broker has nobody to hand over to, and can lose commit markers by trying (KAFKA-20734).
      KAFKA_CONTROLLED_SHUTDOWN_ENABLE: "false"
      KAFKA_HEAP_OPTS: -Xmx768m
    ports: ["127.0.0.1:9092:9094"]
    volumes: ["kafka:/var/lib/kafka/data"]
    stop_grace_period: 1m
    healthcheck:
      <<: *often
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:9092"]
      interval: 20s
      timeout: 20s

  redis:
    <<: *server
    image: redis:7.4.2-alpine
    user: redis
    read_only: true
    # The monitor fills an empty Redis from the topics, but would not notice single keys going.
    command: [redis-server, --port, "6379", --save, "", --maxmemory-policy, noeviction]
    healthcheck:
      <<: *often
      test: [CMD, redis-cli, -h, 127.0.0.1, -p, "6379", ping]

  mosquitto:
    <<: *server
    image: eclipse-mosquitto:2.0.21
    # The owner of the password file.
    user: "10001:10001"
    read_only: true
    command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    # Each device is an open file, and Mosquitto would stay at Docker's 1,024.
    ulimits:
      nofile: {soft: 65536, hard: 65536}
    environment: &mqtt-password
      GRIDLOOP_GATEWAY_MQTT_PASSWORD: ${MQTT_PASSWORD:-for-this-machine-only}
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./deploy/mosquitto:/mosquitto/config:ro", "mqtt-passwords:/mosquitto/secrets:ro"]
    depends_on:
      mqtt-passwords: {condition: service_completed_successfully}
    healthcheck:
      <<: *often
      test:
        - CMD-SHELL
        - >-
          mosquitto_sub -h 127.0.0.1 -p 1883 -t homeassistant/status -E
          -u gridloop.gateway -P "$$GRIDLOOP_GATEWAY_MQTT_PASSWORD"

  topics:
    <<: *command
    # The one place where the image is built.
    build: {context: ., dockerfile: deploy/Dockerfile}
    pull_policy: build
    command: topics create --partitions ${PARTITIONS:-2} --retention-days ${RETENTION_DAYS:-1}
    depends_on:
      kafka: {condition: service_healthy}

  mqtt-passwords:
    <<: *command
    command: clients mqtt-passwords /var/lib/gridloop/passwords
    environment:
      <<: [*settings, *mqtt-password]
    volumes: ["mqtt-passwords:/var/lib/gridloop"]

  clock:
    <<: *service
    command: run clock
    environment:
      <<: *settings
      GRIDLOOP_CLOCK_SPEED: ${CLOCK_SPEED:-30}
      # A made-up day, shortly before its prices spike.
      GRIDLOOP_CLOCK_START: ${CLOCK_START-2030-08-08}
      GRIDLOOP_CLOCK_START_HOUR: "20"
    deploy:
      replicas: ${CLOCK_COPIES:-1}

  demo:
    <<: *service
    command: run demo
    environment:
      <<: *settings
      GRIDLOOP_DEMO_PROGRAMS: flat,market,hedge,dapp,priority
      GRIDLOOP_DEMO_FEEDERS: ${FEEDERS:-1}
      GRIDLOOP_DEMO_HOMES: ${HOMES:-200}
      GRIDLOOP_DEMO_NETWORK: weak
      GRIDLOOP_DEMO_DEVICE_SHARE: "0.2"
      GRIDLOOP_DEMO_EVENTS: ${EVENTS:-true}
      GRIDLOOP_DEMO_POINT: ${POINT:-demo}
      GRIDLOOP_DEMO_PLACE: ${PLACE:-demo}
      GRIDLOOP_DEMO_LATITUDE: ${LATITUDE:-}
      GRIDLOOP_DEMO_LONGITUDE: ${LONGITUDE:-}
    deploy:
      replicas: ${DEMO_COPIES:-1}

  simulator: {<<: *service, command: run simulator}
  forecast: {<<: *service, command: run forecast}
  network: {<<: *service, command: run network}
  bidding: {<<: *service, command: run bidding}
  market: {<<: *service, command: run market}
  hedge: {<<: *service, command: run hedge}
  dapp: {<<: *service, command: run dapp}
  priority: {<<: *service, command: run priority}
  settlement: {<<: *service, command: run settlement}

  monitor:
    <<: *service
    command: run monitor
    environment:
      <<: *settings
      GRIDLOOP_MONITOR_REDIS_URL: redis://redis:6379/0
    depends_on:
      topics: {condition: service_completed_successfully}
      redis: {condition: service_healthy}

  gateway:
    <<: *service
    command: run gateway
    environment:
      <<: [*settings, *mqtt-password]
      GRIDLOOP_GATEWAY_HOST: 0.0.0.0
      GRIDLOOP_GATEWAY_PORT: "8000"
      GRIDLOOP_GATEWAY_TOKEN_KEY: ${TOKEN_KEY:-}
      GRIDLOOP_GATEWAY_REDIS_URL: redis://redis:6379/0
      GRIDLOOP_GATEWAY_MQTT_HOST: mosquitto
      GRIDLOOP_GATEWAY_MQTT_PORT: "1883"
    ports: ["127.0.0.1:8000:8000"]

  feeds:
    <<: *service
    profiles: [live]
    command: run feeds
    environment:
      <<: *settings
      GRIDLOOP_TOPIC_PREFIX: ${TOPIC_PREFIX:-live.}
      GRIDLOOP_FEEDS_ERCOT_USERNAME: ${ERCOT_USERNAME:-}
      GRIDLOOP_FEEDS_ERCOT_PASSWORD: ${ERCOT_PASSWORD:-}
      GRIDLOOP_FEEDS_ERCOT_SUBSCRIPTION_KEY: ${ERCOT_SUBSCRIPTION_KEY:-}
      GRIDLOOP_FEEDS_WEATHER_KEY: ${WEATHER_KEY:-}
      GRIDLOOP_FEEDS_WEATHER_FORECAST_URL: ${WEATHER_FORECAST_URL:-}
    volumes: ["files:/var/lib/gridloop"]

  replay:
    <<: *command
    profiles: [replay]
    command: >-
      replay --kafka kafka:9092 --topic-prefix ${TOPIC_PREFIX:-replay.} --running-services
      --preset recommended --prices "/data/${PRICES:-prices.csv}" --weather "/data/${WEATHER:-weather.csv}"
      --homes ${HOMES:-200} --feeders ${FEEDERS:-1} --speed ${REPLAY_SPEED:-60}
      --out /var/lib/gridloop/replay ${REPLAY_OPTIONS:-}
    volumes: ["${DATA:-./data}:/data:ro", "files:/var/lib/gridloop"]

  prometheus:
    <<: *server
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=15d
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - ./deploy/prometheus/targets/${TARGETS:-demo}.yml:/etc/prometheus/targets.yml:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *server
    image: grafana/grafana:11.6.3
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/overview.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on:
      prometheus: {condition: service_healthy}
    healthcheck:
      <<: *often
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  kafka:
  mqtt-passwords:
  files:
  prometheus:
  grafana:
