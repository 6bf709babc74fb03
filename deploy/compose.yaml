# A demonstration without authentication, so every port is published on loopback only.
name: wavekeeper

x-wavekeeper: &wavekeeper
  build: {context: .., dockerfile: deploy/Dockerfile}
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped

services:
  simulator:
    <<: *wavekeeper
    command: [sim, "--listen=0.0.0.0:9339", --insecure]
    ports: ["127.0.0.1:9339:9339"]
    healthcheck:
      test: [CMD, wavekeeper, fault, list]
      interval: 5s

  controller:
    <<: *wavekeeper
    command:
      [serve, --demo, "--devices=simulator:9339", "--listen=0.0.0.0:50051", "--http=0.0.0.0:8080", --insecure]
    depends_on:
      simulator: {condition: service_healthy}
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:8080:8080"]
    volumes: ["state:/var/lib/wavekeeper"]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    environment: {GF_AUTH_ANONYMOUS_ENABLED: "true"}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro

volumes:
  state:
