//! Decides which of an operation's guards its caller fails.
//!
//! Only that list goes to the planner, and it is part of the plan's key. So a plan is shared by
//! exactly the callers who may see the same fields, and a cached one costs no walk of the operation.

use fusegate_config::UnauthorizedMode;
use fusegate_planner::{Guard, GuardId, Plan};
use http::StatusCode;

use super::Gateway;
use crate::error::{GraphQLError, RequestError};
use crate::prepared::{ParsedOperation, Validated};
use crate::request::Client;

impl Gateway {
    /// The names in the `@policy` directives of the operation's fields, sorted.
    pub fn required_policies(&self, validated: &Validated) -> Vec<&str> {
        let guards = self.compiler.supergraph().guards();
        let mut names = Vec::new();
        for id in &validated.query.parsed.guards {
            if let Guard::Policies(alternatives) = &guards[*id] {
                names.extend(alternatives.iter().flatten().map(String::as_str));
            }
        }
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Sorted.
    pub(super) fn denied_guards(&self, parsed: &ParsedOperation, client: &Client) -> Vec<GuardId> {
        if parsed.guards.is_empty() || !self.config.authorization.directives.enabled {
            return Vec::new();
        }
        let _span = client.span.child("graphql.authorize");
        let guards = self.compiler.supergraph().guards();
        parsed
            .guards
            .iter()
            .copied()
            .filter(|id| !passes(client, &guards[*id]))
            .collect()
    }

    /// In reject mode, refuses an operation of which anything is denied.
    pub(super) fn check_denials(&self, plan: &Plan) -> Result<(), RequestError> {
        let mode = self.config.authorization.directives.unauthorized.mode;
        if plan.denied_paths.is_empty() || mode == UnauthorizedMode::Filter {
            return Ok(());
        }
        Err(RequestError::of_errors(
            StatusCode::FORBIDDEN,
            GraphQLError::for_denials(plan).collect(),
        ))
    }
}

fn passes(client: &Client, guard: &Guard) -> bool {
    let has_one_of = |alternatives: &[Vec<String>], held: &[String]| {
        alternatives
            .iter()
            .any(|names| names.iter().all(|name| held.contains(name)))
    };
    match guard {
        Guard::Authenticated => client.token.is_some(),
        Guard::Scopes(scopes) => client
            .token
            .as_ref()
            .is_some_and(|token| has_one_of(scopes, &token.scopes)),
        Guard::Policies(policies) => has_one_of(policies, &client.policies),
    }
}
