//! Traces and metrics.

mod collector;
mod metrics;
mod traces;
