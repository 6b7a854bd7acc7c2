//! The router as a library, mounted in an axum app inside the test's own process.

mod builder;
mod busy_worker;
#[path = "../../router/examples/embed.rs"]
#[expect(dead_code, reason = "the tests stand in for its `main`")]
mod embed;
mod example;
mod hooks;
mod stages;

use fusegate::{Builder, Hooks, Router};
use reqwest::RequestBuilder;
use tempfile::TempDir;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::support::{Subgraphs, Value, WAIT_TIMEOUT, client, json};

const ME: &str = "{ me { name } }";

/// An app that serves a router in front of the shop.
struct Mounted {
    origin: String,
    subgraphs: Subgraphs,
    folder: TempDir,
    stop: CancellationToken,
    server: JoinHandle<std::io::Result<()>>,
}

impl Mounted {
    /// The example's app.
    async fn start(config: &str, hooks: impl Hooks) -> Self {
        Self::start_with(config, hooks, embed::serve).await
    }

    async fn start_with<F>(
        config: &str,
        hooks: impl Hooks,
        serve: impl FnOnce(Router, TcpListener, CancellationToken) -> F,
    ) -> Self
    where
        F: Future<Output = std::io::Result<()>> + Send + 'static,
    {
        let (subgraphs, folder) = (Subgraphs::shop().await, TempDir::new().unwrap());
        let (config_file, supergraph_file) = (
            folder.path().join("config.yaml"),
            folder.path().join("graph.graphql"),
        );
        std::fs::write(&config_file, config).unwrap();
        std::fs::write(&supergraph_file, subgraphs.supergraph()).unwrap();
        let builder = Builder::new()
            .config_file(config_file)
            .supergraph_file(supergraph_file)
            .hooks(hooks);
        let router = builder.start().await.unwrap();

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let origin = format!("http://{}", listener.local_addr().unwrap());
        let stop = CancellationToken::new();
        let server = tokio::spawn(serve(router, listener, stop.clone()));
        Self {
            origin,
            subgraphs,
            folder,
            stop,
            server,
        }
    }

    fn post(&self, body: Value) -> RequestBuilder {
        client()
            .post(format!("{}/graphql", self.origin))
            .json(&body)
            .timeout(WAIT_TIMEOUT)
    }

    fn query(&self, query: &str) -> RequestBuilder {
        self.post(json!({"query": query}))
    }
}

async fn answer(request: RequestBuilder) -> (u16, Value) {
    let response = request.send().await.unwrap();
    (response.status().as_u16(), response.json().await.unwrap())
}
