//! The way in: prepare a request, then execute it or subscribe to it.

use std::sync::Arc;

use bytes::Bytes;
use fusegate_config::Config;
use fusegate_planner::{OperationType, Supergraph};
use futures_util::Stream;

use crate::{Client, Code, GraphQLError, Request, RequestError, Response};

/// Answers requests for one supergraph under one configuration.
pub struct Gateway {
    supergraph: Arc<Supergraph>,
}

/// A request that is valid and ready to run.
pub struct Prepared(OperationType);

impl Prepared {
    /// Query, mutation or subscription.
    pub fn operation_type(&self) -> OperationType {
        self.0
    }
}

impl Gateway {
    /// A gateway with empty caches.
    pub fn new<Subgraphs>(supergraph: Arc<Supergraph>, _config: Arc<Config>, _subgraphs: Subgraphs) -> Self {
        Self { supergraph }
    }

    /// The supergraph that it serves.
    pub fn supergraph(&self) -> &Arc<Supergraph> {
        &self.supergraph
    }

    /// Parses, validates and plans a request, and checks its variables.
    pub async fn prepare(&self, _request: Request, _client: &Client) -> Result<Prepared, RequestError> {
        Err(RequestError::new(http::StatusCode::INTERNAL_SERVER_ERROR, Code::PlanFailed, "No plan"))
    }

    /// Runs a query or mutation.
    pub async fn execute(&self, _prepared: &Prepared, _client: &Client) -> Response {
        let body = GraphQLError::new(Code::PlanFailed, "No plan").to_response();
        Response { body, headers: Default::default(), timed_out: false }
    }

    /// The results of a subscription, or the one result of a query or mutation.
    pub fn subscribe(
        self: Arc<Self>,
        prepared: Prepared,
        client: Client,
    ) -> impl Stream<Item = Bytes> + Send + 'static {
        futures_util::stream::once(async move { self.execute(&prepared, &client).await.body })
    }
}
