groups:
  - name: fusegate
    rules:
      # An average, because the state reads 0 during each round of probes, which would restart a `for` timer.
      - alert: FusegateBreakerOpen
        expr: |
          max by (job, subgraph_name, circuit_breaker_scope, circuit_breaker_fallback) (
            avg_over_time(hive_router_circuit_breaker_state[5m]) > 0.5
            unless hive_router_circuit_breaker_locked == 1
          )
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "A breaker of {{ $labels.subgraph_name }} is open"
          description: "The subgraph keeps failing. `fusegate breakers` shows the reason and the last failure."

      - alert: FusegateBreakerLocked
        expr: |
          max by (job, subgraph_name, circuit_breaker_scope, circuit_breaker_fallback) (
            hive_router_circuit_breaker_locked
          ) == 1
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "A breaker of {{ $labels.subgraph_name }} is locked open"
          description: "It sends no probes. Once the subgraph is well, run `fusegate breakers reset` with its id."

      - alert: FusegateBreakerFlapping
        expr: |
          max by (job, subgraph_name, circuit_breaker_scope, circuit_breaker_fallback) (
            increase(hive_router_circuit_breaker_state_transitions_total{
              circuit_breaker_from_state="closed", circuit_breaker_to_state="open"
            }[30m])
          ) > 3
        labels:
          severity: warning
        annotations:
          summary: "A breaker of {{ $labels.subgraph_name }} keeps closing and opening again"
          description: "The subgraph passes its probes but not its full load, or the sample is too small for it."

      - alert: FusegateSubgraphFailing
        expr: |
          sum by (job, subgraph_name) (rate(hive_router_circuit_breaker_calls_total{outcome="failure"}[5m]))
          / sum by (job, subgraph_name) (rate(hive_router_circuit_breaker_calls_total{outcome=~"success|failure"}[5m]))
          > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls to {{ $labels.subgraph_name }} fail"
          description: "Clients see these failures, whether or not they are enough to open the breaker."

      - alert: FusegateTooManyOpenBreakers
        expr: max by (job) (hive_router_too_many_open_breakers) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "So many breakers are open that no further one trips"
          description: "The fault is more likely in the network, or in something that the subgraphs share."

      # The series starts with the first refusal, which `increase` alone would miss.
      - alert: FusegateSupergraphRefused
        expr: |
          increase(hive_router_supergraph_process_duration_seconds_count{status="error"}[30m]) > 0
          or (
            hive_router_supergraph_process_duration_seconds_count{status="error"}
            unless hive_router_supergraph_process_duration_seconds_count{status="error"} offset 30m
          )
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused a new supergraph"
          description: "It serves the last good one, but would not start with this one. Its log says why."
