//! From a request to something that can run.

use std::sync::Arc;

use fusegate_config::Config;
use fusegate_planner::{Limits, Operation, OperationType};

use super::cache::{Parsed, Variant};
use super::variables::{self, Values};
use super::{Gateway, refusal};
use crate::error::RequestError;
use crate::json::Value;
use crate::program::Program;
use crate::request::{Client, Request};
use crate::telemetry::metrics;

const EXPOSE_HEADER: &str = "hive-expose-query-plan";

/// A request that is valid and planned.
pub struct Prepared {
    pub(super) request: Request,
    values: Values,
    pub(super) parsed: Arc<Parsed>,
    pub(super) variant: Variant,
    /// The plan for when every breaker is closed.
    pub(super) usual: Arc<Program>,
    pub(crate) exposes_plan: bool,
    pub(super) is_dry_run: bool,
}

impl Prepared {
    /// Query, mutation or subscription.
    pub fn operation_type(&self) -> OperationType {
        self.operation().operation_type()
    }

    /// Lets go of all of the request that running it does not read.
    pub(super) fn trimmed(mut self) -> Self {
        if let Some(request) = self.request.trimmed(self.values.iter().flatten().copied()) {
            let kept = request.variables().into_iter().flat_map(Value::children);
            self.values.iter_mut().flatten().zip(kept).for_each(|(index, value)| *index = value.index());
            self.request = request;
        }
        self
    }

    pub(crate) fn operation(&self) -> &Operation {
        &self.parsed.operation
    }

    /// The name and value of one of the operation's variables, if the client gave it.
    pub(crate) fn variable(&self, index: usize) -> Option<(&str, Value<'_>)> {
        Some((&self.operation().variables()[index].name, self.request.value(self.values[index]?)))
    }
}

impl Gateway {
    /// Parses, validates and plans a request, and checks its variables.
    pub async fn prepare(&self, request: Request, client: &Client) -> Result<Prepared, RequestError> {
        self.try_prepare(request, client).await.inspect_err(|refusal| {
            client.span.record_errors(refusal.errors());
            metrics().inspect(|metrics| refusal.errors().iter().for_each(|error| metrics.graphql_error(error.code())));
        })
    }

    pub(super) async fn try_prepare(
        &self,
        request: Request,
        Client { headers, span, deadline }: &Client,
    ) -> Result<Prepared, RequestError> {
        let parsed = self.compiler.operation(&request, span, *deadline).await?;
        let operation = &parsed.operation;
        if span.is_recording() {
            operation.name().inspect(|name| span.set("graphql.operation.name", *name));
            span.set("graphql.operation.type", operation.operation_type().name());
            span.set("graphql.document.hash", format!("{:016x}", parsed.hash));
        }
        if operation.introspects() && !self.config.introspection {
            return Err(refusal::introspection_disabled());
        }
        let coercion = span.child("graphql.variable_coercion");
        let values = variables::check(self.compiler.supergraph().api_schema(), operation, request.variables())
            .map_err(refusal::bad_input)?;
        drop(coercion);
        let conditions =
            operation.condition_values(|_, index| Some(request.value(values[index]?).as_bool() == Some(true)));
        let variant = Variant {
            operation: parsed.id,
            choices: conditions.chain(self.labels.roll()).collect(),
            avoided: Default::default(),
        };
        let usual = self.compiler.program(&parsed, &variant, span, *deadline).await?;
        let expose = self.config.query_planner.allow_expose.then(|| headers.get(EXPOSE_HEADER)).flatten();
        let is_dry_run = expose.is_some_and(|value| value == "dry-run");
        let exposes_plan = is_dry_run || expose.is_some_and(|value| value == "true");
        Ok(Prepared { request, values, parsed, variant, usual, exposes_plan, is_dry_run })
    }
}

/// The configured limits on an operation.
pub fn limits(config: &Config) -> Limits {
    let limits = &config.limits;
    Limits {
        tokens: limits.max_tokens.n,
        depth: limits.max_depth.n,
        depth_counts_fragments: !limits.max_depth.flatten_fragments,
        depth_counts_introspection: !limits.max_depth.ignore_introspection,
        aliases: limits.max_aliases.n,
        directives: limits.max_directives.n,
        expanded_fields: limits.max_expanded_fields,
    }
}
