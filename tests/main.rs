//! End-to-end tests against the real `fusegate` binary, one module for each feature.

mod access;
mod admin;
// The binary has no test target, which would link the whole stack again.
#[path = "../router/src/allocator/mod.rs"]
mod allocator;
mod calls;
mod clients;
mod config;
mod coprocessor;
mod costs;
mod dashboard;
mod defer;
mod degrade;
mod demo;
mod deploy;
mod drills;
mod edge;
#[cfg(feature = "expressions")]
mod expressions;
mod federation;
mod fleet;
mod import;
mod library;
mod notifications;
mod outcomes;
mod persisted;
mod proxy;
mod rate_limits;
mod redis_topologies;
mod registries;
mod subscriptions;
mod support;
mod telemetry;
mod uploads;
