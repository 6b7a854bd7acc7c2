//! Fusegate's query planner: a supergraph, an operation and what to avoid in, a plan out. It does no I/O.
#![allow(dead_code, unused_imports)]

mod operation;
mod supergraph;

pub use apollo_compiler::ast::OperationType;
pub use operation::{Limits, Operation, Problem, ProblemKind};
pub use supergraph::{SubgraphInfo, Supergraph, SupergraphError};
