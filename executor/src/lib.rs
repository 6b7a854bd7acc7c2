//! Runs Fusegate's query plans against subgraphs, behind their breakers.

pub mod telemetry;
