//! The planner, through its public interface.

mod blocked;
mod directives;
mod fallback_values;
mod federation1;
mod from_context;
mod guards;
mod impact;
mod limits;
mod links;
mod literals;
mod plans;
mod signatures;
mod summaries;
mod supergraphs;
mod validation;
mod validation_budget;

use fusegate_planner::{Limits, Operation, Options, Plan, PlanError, Supergraph, TopField};

const RAILWAY: &str = include_str!("../graphs/railway.graphql");
const MUSEUM: &str = include_str!("../graphs/museum.graphql");

fn plan(supergraph: &Supergraph, operation: &str, without: &[&str]) -> Result<Plan, PlanError> {
    let operation = Operation::parse(supergraph, operation, None, &Limits::default()).unwrap();
    let avoid =
        |field: TopField<'_>| without.contains(&&*supergraph.subgraphs()[field.subgraph].name);
    fusegate_planner::plan(
        supergraph,
        &operation,
        Options {
            avoid: Some(&avoid),
            ..Options::default()
        },
    )
}
