# Build from the repository's root: docker build -f deploy/Dockerfile -t fusegate .
FROM rust:1.95-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --release --locked --package fusegate \
    && cp target/release/fusegate /usr/local/bin/

FROM debian:bookworm-slim
# The authorities for subgraphs, collectors and webhooks that are reached over TLS.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /usr/local/bin/fusegate /usr/local/bin/
WORKDIR /etc/fusegate
USER 65532:65532
EXPOSE 4000
ENTRYPOINT ["fusegate"]
