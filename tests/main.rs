//! End-to-end tests against the real `fusegate` binary, one module for each feature.

mod admin;
mod calls;
mod config;
mod dashboard;
mod deploy;
mod edge;
mod fleet;
mod notifications;
mod support;
mod telemetry;
