# The demo, with its traces in Jaeger at http://127.0.0.1:16686.
name: fusegate-demo

services:
  demo:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [demo, --otlp, "http://127.0.0.1:4318"]
    # The demo listens on loopback only, which a published port cannot reach.
    network_mode: host
    depends_on: [jaeger]

  jaeger:
    image: jaegertracing/jaeger:2.5.0
    ports:
      - "127.0.0.1:16686:16686"
      - "127.0.0.1:4318:4318"
