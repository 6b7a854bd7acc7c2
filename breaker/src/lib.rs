//! A circuit breaker state machine that is given the time and does no I/O.
