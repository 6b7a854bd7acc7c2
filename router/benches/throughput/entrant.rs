//! A running router that has given the right answer, with its subgraphs.

use std::fmt::Display;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::try_join_all;
use http::StatusCode;

use crate::connection::Connection;
use crate::process::{Cores, Router};
use crate::subgraphs::Subgraphs;
use crate::workload::{Setup, Workload};
use crate::{Result, access};

pub(crate) struct Entrant {
    pub(crate) workload: Workload,
    pub(crate) setup: Setup,
    pub(crate) router: Router,
    pub(crate) answer_size: usize,
    pub(crate) subgraphs: Subgraphs,
}

impl Entrant {
    pub(crate) async fn start(workload: Workload, setup: Setup, cores: &Cores) -> Result<Self> {
        let subgraphs = Subgraphs::start(setup.users, workload).await?;
        let mut config = setup.config(workload, &subgraphs.collector_url());
        let _key_file = setup
            .checks_access
            .then(|| access::check_tokens(&mut config))
            .transpose()?;
        let cores = if matches!(workload, Workload::Workers | Workload::Reload) {
            &cores.all
        } else {
            &cores.router
        };
        let supergraph = subgraphs.supergraph();
        let supergraph = if setup.checks_access {
            access::with_guards(&supergraph)
        } else {
            supergraph
        };
        let supergraph = if workload == Workload::Reload {
            supergraph + &unused_entities(2000)
        } else {
            supergraph
        };
        let router =
            Router::start(&setup.binary, setup.arguments(), config, &supergraph, cores).await?;

        let mut connection = Connection::open(router.address, setup.path(), workload).await?;
        // A router may listen before it has loaded its supergraph.
        let ready = async {
            while connection.ask(0).await?.0 == StatusCode::SERVICE_UNAVAILABLE {}
            Result::Ok(())
        };
        tokio::time::timeout(Duration::from_secs(30), ready)
            .await
            .map_err(|_| "it did not become ready")??;
        // Enough calls to open a breaker, where the subgraph is down.
        for _ in 0..20 {
            connection.ask(0).await?;
        }
        let (_, answer) = connection.ask(0).await?;
        let parsed: serde_json::Value = serde_json::from_slice(&answer)?;
        let is_right = match workload {
            Workload::Rejected => {
                parsed["errors"][0]["extensions"]["code"] == "SUBGRAPH_CIRCUIT_BREAKER_REJECTED"
            }
            _ => parsed == subgraphs.true_answer(&workload.query(0))?,
        };
        if !is_right {
            return Err(format!("wrong answer: {:.400}", parsed.to_string()).into());
        }
        Ok(Self {
            workload,
            setup,
            router,
            answer_size: answer.len(),
            subgraphs,
        })
    }

    pub(crate) async fn connect(&self) -> Result<Vec<Connection>> {
        self.connect_to(self.router.address, self.setup.path())
            .await
    }

    /// Connections that pass the router by, for a query that one subgraph can answer alone.
    pub(crate) async fn connect_to_subgraph(&self) -> Result<Vec<Connection>> {
        self.connect_to(self.subgraphs.address(), "/graphql").await
    }

    async fn connect_to(&self, address: SocketAddr, path: &str) -> Result<Vec<Connection>> {
        let open = |_| Connection::open(address, path, self.workload);
        try_join_all((0..self.setup.connections).map(open)).await
    }

    /// Says whose error it is.
    pub(crate) fn blame(&self, error: impl Display) -> String {
        format!("{}: {error}", self.setup.label)
    }
}

/// Types that make a supergraph large, each an entity in two subgraphs.
fn unused_entities(count: usize) -> String {
    let entity = |n| {
        format!(
            r#"type T{n} @join__type(graph: ACCOUNTS, key: "id") @join__type(graph: REVIEWS, key: "id") {{
              id: ID!  name: String @join__field(graph: ACCOUNTS)  size: Int @join__field(graph: ACCOUNTS)
              note: String @join__field(graph: REVIEWS)  next: T{} @join__field(graph: REVIEWS) }} "#,
            (n + 1) % count
        )
    };
    (0..count).map(entity).collect()
}
