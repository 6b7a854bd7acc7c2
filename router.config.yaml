# A working config for the demo shop. `fusegate check` says what it will do, and docs/config-reference.md has every key.

supergraph:
  source: file
  path: demo/supergraph.graphql # relative to this file
  poll_interval: 5s # takes up a changed supergraph without a restart

http:
  host: 127.0.0.1 # 0.0.0.0, the default, lets other machines in
  port: 4000

log:
  format: text

traffic_shaping:
  # Settings for every subgraph. Each still gets a breaker of its own.
  all:
    request_timeout: 5s
    circuit_breaker:
      enabled: true
      policy: adaptive # learns what is normal for each subgraph, and has nothing to tune
      error_status_codes: [500, 502, 503, 504]

  # A subgraph's block changes only the keys that it gives. A list replaces the one above.
  subgraphs:
    accounts:
      circuit_breaker:
        policy: fixed # follows the numbers below
        error_threshold: 70% # opens when this share of the sample has failed
        volume_threshold: 20 # the sample: the last twenty calls
        reset_timeout: 10s # rejects calls for this long, then lets probes through
        error_status_codes: [503, "5xx"]

headers:
  all:
    request:
      - propagate:
          named: authorization

telemetry:
  metrics:
    exporters:
      - kind: prometheus # at /metrics on the port above

# To see and steer the breakers at http://127.0.0.1:4100, uncomment this and set the variable.
# admin:
#   port: 4100
#   token: { from_env: FUSEGATE_ADMIN_TOKEN }
