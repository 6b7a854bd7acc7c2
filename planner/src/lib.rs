//! Fusegate's query planner: a supergraph, an operation and what to avoid in, a plan out. It does
//! no I/O.
//!
//! [`Supergraph::parse`] and [`Operation::parse`] check the inputs, and [`plan()`] makes the
//! [`Plan`]. [`impact()`] tells what an outage would cost, by the same search, and
//! [`operation_impact()`] what it would cost one operation. [`summarize()`] reads a
//! call that another router has planned. Operations with the same [`Template`] can share a plan.

mod call;
mod collections;
mod fallback_values;
mod heap_size;
mod impact;
mod literals;
mod operation;
mod parse;
pub mod plan;
mod planning;
mod signature;
mod summary;
mod supergraph;
mod text;

pub use apollo_compiler::ast::OperationType;
pub use fallback_values::{FallbackId, FallbackValue, FallbackValues};
pub use heap_size::HeapSize;
pub use impact::{Availability, FieldImpact, impact};
pub use literals::{Literals, PinnedArguments, Template};
pub use operation::{Definition, Limits, Operation, Problem, ProblemKind, Usage, definitions};
pub use plan::Plan;
pub use planning::{
    FieldLoss, NonNullField, OperationImpact, Options, PlanError, SubgraphField, TopField,
    operation_impact, plan, plan_if_cheap,
};
pub use signature::{Coordinates, Signature, VariableCoordinates};
pub use summary::{EntityList, Summary, summarize};
pub use supergraph::{Guard, GuardId, Guards, SubgraphInfo, Supergraph, SupergraphError};
