//! Fusegate's query planner: a supergraph, an operation and what to avoid in, a plan out. It does no I/O.

mod build;
mod impact;
mod operation;
pub mod plan;
mod supergraph;

pub use apollo_compiler::ast::OperationType;
pub use build::{Options, PlanError, TopField, plan};
pub use impact::{FieldImpact, Verdict, impact};
pub use operation::{Limits, Operation, Problem, ProblemKind};
pub use plan::Plan;
pub use supergraph::{SubgraphInfo, Supergraph, SupergraphError};
