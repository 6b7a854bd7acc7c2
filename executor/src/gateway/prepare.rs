//! Takes a request to something that can run: parse and validate, check variables, authorize, plan, price.

use std::sync::Arc;

use fusegate_planner::Operation;
use tokio::time::Instant;

use super::{Gateway, Labels, refusal, variables};
use crate::error::RequestError;
use crate::on_error::OnError;
use crate::prepared::{PlanKey, Prepared, Validated};
use crate::request::{Client, Request};
use crate::telemetry::Span;
use crate::upload::{self, Files};

const EXPOSE_HEADER: &str = "hive-expose-query-plan";

impl Gateway {
    /// Parses and validates a request, and checks its variables.
    pub async fn validate(
        &self,
        request: Request,
        client: &Client,
    ) -> Result<Validated, RequestError> {
        let validated = self.try_validate(request, client).await;
        validated.inspect_err(|refusal| client.report_refusal(refusal))
    }

    /// Authorizes and plans a request.
    pub async fn plan(
        &self,
        validated: Validated,
        client: &Client,
    ) -> Result<Box<Prepared>, RequestError> {
        let planned = self.try_plan(validated, client).await;
        planned.inspect_err(|refusal| client.report_refusal(refusal))
    }

    /// [`validate`](Self::validate) and [`plan`](Self::plan), without reporting a refusal to telemetry.
    pub(super) async fn try_prepare(
        &self,
        request: Request,
        client: &Client,
    ) -> Result<Box<Prepared>, RequestError> {
        let validated = self.try_validate(request, client).await?;
        self.try_plan(validated, client).await
    }

    /// Shows `read` the operation of a request that may still be rewritten. Gives `None` if it is not valid.
    pub async fn peek<T>(
        &self,
        request: &Request,
        deadline: Instant,
        read: impl FnOnce(&Operation) -> T,
    ) -> Option<T> {
        let query = self.compiler.query(request, &Span::none(), deadline).await;
        Some(read(&query.ok()?.parsed.operation))
    }

    /// When each override label is on.
    pub fn labels(&self) -> &Labels {
        &self.labels
    }

    async fn try_validate(
        &self,
        request: Request,
        client: &Client,
    ) -> Result<Validated, RequestError> {
        let Client { span, deadline, .. } = client;
        let query = self.compiler.query(&request, span, *deadline).await;
        let name = match &query {
            Ok(query) => query.parsed.name.clone(),
            Err(_) => request.operation_name().map(|name| Arc::new(name.into())),
        };
        client.report.update(|report| report.operation_name = name);
        let query = query?;
        query.parsed.record_use();
        let operation = &query.parsed.operation;
        if span.is_recording() {
            operation
                .name()
                .inspect(|name| span.set("graphql.operation.name", *name));
            span.set("graphql.operation.type", operation.operation_type().name());
            span.set("graphql.document.hash", format!("{:016x}", query.hash));
        }
        if self.config.expressions.are_used {
            client.describe_operation(&request, operation);
        }
        if operation.introspects() && !self.allows_introspection(client) {
            return Err(refusal::introspection_disabled());
        }
        let coercion = span.child("graphql.variable_coercion");
        let schema = self.compiler.supergraph().api_schema();
        let placeholders = match Files::of(client, &self.config) {
            Some(files) => {
                upload::find_placeholders(files, schema, operation, request.variables())?
            }
            None => Vec::new(),
        };
        let checked = variables::check(schema, operation, request.variables(), &placeholders);
        let values = checked.map_err(refusal::bad_input)?;
        drop(coercion);
        Ok(Validated {
            request,
            values,
            query,
        })
    }

    async fn try_plan(
        &self,
        validated: Validated,
        client: &Client,
    ) -> Result<Box<Prepared>, RequestError> {
        let Client {
            headers,
            span,
            deadline,
            ..
        } = client;
        let Validated {
            request,
            values,
            query,
        } = validated;
        let parsed = &query.parsed;
        let operation = &parsed.operation;
        let is_true = |index: usize| Some(request.value(values[index]?).as_bool() == Some(true));
        let conditions = operation.condition_values(|_, index| is_true(index));
        let denied = self.denied_guards(parsed, client);
        let on_error = request
            .on_error
            .unwrap_or(OnError::configured(&self.config));
        let plan_key = PlanKey {
            operation: parsed.id,
            choices: conditions.chain(self.labels.roll(client)).collect(),
            nulls_in_place: !denied.is_empty() && on_error == OnError::Null,
            denied,
            avoided: Default::default(),
            blocked: Vec::new(),
            defers: false,
        };
        let normal_plan = self
            .compiler
            .plan(parsed, &plan_key, span, *deadline)
            .await?;
        self.check_denials(&normal_plan.plan)?;
        if let Some(files) = Files::of(client, &self.config) {
            upload::check_plan(files, &normal_plan.plan)?;
        }
        let may_expose = self.config.query_planner.allow_expose;
        let expose = if may_expose {
            headers.get(EXPOSE_HEADER)
        } else {
            None
        };
        let is_dry_run = expose.is_some_and(|value| value == "dry-run");
        let exposes_plan = is_dry_run || expose.is_some_and(|value| value == "true");
        let mut prepared = Box::new(Prepared {
            request,
            on_error,
            values,
            query,
            plan_key,
            normal_plan,
            exposes_plan,
            is_dry_run,
            cost: None,
        });
        if let Some(settings) = &self.config.demand_control {
            self.control_demand(settings, &mut prepared, client)?;
        }
        Ok(prepared)
    }

    fn allows_introspection(&self, client: &Client) -> bool {
        let expression = self.config.expressions.introspection.as_ref();
        expression.map_or(self.config.introspection, |expression| {
            client.meets(expression, "introspection")
        })
    }
}
