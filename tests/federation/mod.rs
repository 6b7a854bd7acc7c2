//! Right answers from many subgraphs: planning, merging, errors and detours.

mod commands;
pub(crate) mod differential;
mod directives;
mod error_paths;
mod from_context;
pub(crate) mod generate;
mod impact;
mod literals;
mod on_error;
mod operations;
mod probes;
mod rerouting;
mod results;
mod values;
pub(crate) mod world;
