//! Calls on paused time, with scripted attempts in the place of HTTP.

mod adaptive;
mod addresses;
mod attempts;
mod blame;
mod confinement;
mod connections;
mod drills;
mod future_sizes;
mod http2;
mod outcomes;
mod pool;
mod queueing;
mod recipes;
mod registry;
mod replicas;
mod responses;
mod server;
mod sharing;
mod sources;

use std::sync::Arc;
use std::time::Duration;

use fusegate_breaker::State;
use fusegate_config::Config;
use fusegate_config::OperationKind;
use http::{HeaderMap, HeaderName, StatusCode};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout_at};

use crate::attempt::{Attempt, Transport};
use crate::breakers::{Breakers, Circuit};
use crate::layers::{Admission, Attempts, Dedupe, Layer, RetryBudget};
use crate::prepared::PreparedCall;
use crate::transport::ResponseReader;
use crate::{
    Answer, Call, CallContext, CallError, Listing, Reply, ScopeId, Setup, SetupError, Subgraph,
    SubgraphRequest,
};

const DATA: &str = r#"{"data":{"me":null}}"#;
const ERRORS: &str = r#"{"errors":[{"message":"no","extensions":{"code":"DB_DOWN"}}]}"#;
const NAMES: [&str; 6] = [
    "accounts",
    "products",
    "reviews",
    "search",
    "inventory",
    "payments",
];

/// What one attempt meets.
#[derive(Clone, Debug)]
struct Step {
    after: Duration,
    result: Result<(u16, &'static str), CallError>,
    headers: HeaderMap,
}

fn body(status: u16, body: &'static str) -> Step {
    Step {
        after: Duration::ZERO,
        result: Ok((status, body)),
        headers: HeaderMap::new(),
    }
}

fn status(status: u16) -> Step {
    body(status, if status == 200 { DATA } else { ERRORS })
}

fn fault(error: CallError) -> Step {
    Step {
        result: Err(error),
        ..status(200)
    }
}

fn hang() -> Step {
    status(200).after(u64::from(u32::MAX))
}

impl Step {
    fn after(self, millis: u64) -> Self {
        Self {
            after: ms(millis),
            ..self
        }
    }

    fn headers(self, pairs: &[(&str, &str)]) -> Self {
        Self {
            headers: header_map(pairs),
            ..self
        }
    }

    fn read_by(self, reader: &ResponseReader) -> Result<Reply, CallError> {
        let (status, body) = self.result?;
        let mut head = http::Response::new(()).into_parts().0;
        (head.status, head.headers) = (StatusCode::from_u16(status).unwrap(), self.headers);
        reader.reply(head, Ok(body.into()))
    }
}

/// A transport that plays steps. The body of a call is the number of its script.
struct Scripted {
    reader: ResponseReader,
    log: Arc<Log>,
}

struct Log {
    started: Instant,
    /// For each call, the steps that it has yet to meet. The last one repeats.
    scripts: Mutex<Vec<Vec<Step>>>,
    /// When each attempt was sent, in milliseconds, and to which endpoint.
    sent: Mutex<Vec<(u128, usize)>>,
}

impl Transport<Reply> for Scripted {
    async fn send(&self, attempt: Attempt<'_>) -> Answer {
        let call = attempt.call;
        self.log
            .sent
            .lock()
            .push((self.log.started.elapsed().as_millis(), attempt.endpoint));
        let number: usize = str::from_utf8(&call.request.body).unwrap().parse().unwrap();
        let step = match &mut self.log.scripts.lock()[number] {
            steps if steps.len() > 1 => steps.remove(0),
            last => last[0].clone(),
        };
        let deadline = attempt.deadline;
        let result = match timeout_at(deadline.at, sleep(step.after)).await {
            Ok(()) => step.read_by(&self.reader),
            Err(_) => Err(CallError::Unanswered(deadline.expiry)),
        };
        attempt.assess(result, Instant::now())
    }
}

struct Rig {
    config: Config,
    breakers: Arc<Breakers>,
    subgraphs: Vec<Arc<Subgraph>>,
    /// For each subgraph, its layers over a scripted transport.
    stacks: Vec<Arc<Attempts<Scripted>>>,
    log: Arc<Log>,
    started: Instant,
    /// The time that each call has in all.
    patience: Duration,
}

impl Rig {
    fn new(yaml: &str) -> Self {
        let (config, breakers, started) = (
            Config::from_yaml(yaml).unwrap(),
            Arc::default(),
            Instant::now(),
        );
        let subgraphs = build(yaml, &breakers).unwrap();
        let log = Arc::new(Log {
            started,
            scripts: Mutex::default(),
            sent: Mutex::default(),
        });
        let stack = |subgraph: &Arc<Subgraph>| {
            let settings = config.subgraph(&subgraph.name);
            let transport = Scripted {
                reader: ResponseReader::new(&subgraph.name, &config),
                log: Arc::clone(&log),
            };
            let admission = Admission::new(subgraph.endpoints().clone(), transport);
            Arc::new(Attempts::new(settings, admission))
        };
        let stacks = subgraphs.iter().map(stack).collect();
        let patience = config.traffic_shaping.router.request_timeout;
        Self {
            config,
            breakers,
            subgraphs,
            stacks,
            log,
            started,
            patience,
        }
    }

    /// Breakers that are on with these further keys, beside these other settings for every subgraph.
    fn with(breaker: &str, beside: &str) -> Self {
        Self::new(&format!(
            "traffic_shaping: {{all: {{circuit_breaker: {{enabled: true, {breaker}}}, {beside}}}}}"
        ))
    }

    fn accounts(&self) -> &Subgraph {
        &self.subgraphs[0]
    }

    fn circuit(&self) -> Arc<Circuit> {
        self.breakers.get("accounts").unwrap()
    }

    fn state(&self) -> State {
        self.circuit().status().state
    }

    /// Successes, failures and neutral outcomes.
    fn outcomes(&self) -> [u64; 3] {
        let counts = self.circuit().counts();
        [counts.successes, counts.failures, counts.neutral]
    }

    fn sent_at(&self) -> Vec<u128> {
        self.log.sent.lock().iter().map(|(at, _)| *at).collect()
    }

    async fn query(&self, steps: &[Step]) -> Result<u16, CallError> {
        self.call(0, OperationKind::Query, steps).await
    }

    async fn call(
        &self,
        subgraph: usize,
        kind: OperationKind,
        steps: &[Step],
    ) -> Result<u16, CallError> {
        self.call_in(&self.subgraphs[subgraph], ScopeId::default(), kind, steps)
            .await
    }

    /// The status that a call ends with. Its attempts meet `steps` in turn, and then the last one again.
    async fn call_in(
        &self,
        subgraph: &Subgraph,
        scope: ScopeId,
        kind: OperationKind,
        steps: &[Step],
    ) -> Result<u16, CallError> {
        let stack = &self.stacks[NAMES
            .iter()
            .position(|name| **name == *subgraph.name)
            .unwrap()];
        Ok(stack
            .call(&self.scripted(subgraph, scope, kind, steps), None)
            .await
            .into_inner()
            .result?
            .status
            .as_u16())
    }

    fn scripted(
        &self,
        subgraph: &Subgraph,
        scope: ScopeId,
        kind: OperationKind,
        steps: &[Step],
    ) -> PreparedCall {
        let mut scripts = self.log.scripts.lock();
        let request = SubgraphRequest {
            body: scripts.len().to_string().into(),
            headers: HeaderMap::new(),
        };
        scripts.push(steps.to_vec());
        let mut call = Call::new(
            request,
            kind,
            CallContext::until(Instant::now() + self.patience),
        );
        call.scope = scope;
        subgraph.prepare(call)
    }

    /// A copy of a call to `accounts`, with a history of its own, after `change`.
    fn copy_of(&self, call: &PreparedCall, change: impl FnOnce(&mut Call)) -> PreparedCall {
        let mut call = Call::clone(call);
        change(&mut call);
        self.accounts().prepare(call.into())
    }

    /// The layer that shares the calls of `accounts`, above `next`.
    fn dedupe<N: Layer<Reply> + 'static>(&self, next: Arc<N>) -> Dedupe<N> {
        Dedupe::new(true, false, self.accounts().endpoints().clone(), next)
    }

    /// What `subgraph` makes of this response.
    fn read(&self, subgraph: &Subgraph, step: Step) -> Result<Reply, CallError> {
        step.read_by(&ResponseReader::new(&subgraph.name, &self.config))
    }
}

fn build(yaml: &str, breakers: &Arc<Breakers>) -> Result<Vec<Arc<Subgraph>>, SetupError> {
    let listed = NAMES.map(|name| (name, "http://127.0.0.1:1/graphql"));
    build_listed(&listed, &Config::from_yaml(yaml).unwrap(), breakers, &[])
}

/// Builds the subgraphs with these names and URLs.
fn build_listed(
    listed: &[(&str, &str)],
    config: &Config,
    breakers: &Arc<Breakers>,
    former: &[Arc<Subgraph>],
) -> Result<Vec<Arc<Subgraph>>, SetupError> {
    let listings = listed.iter().map(|&(name, url)| Listing {
        name,
        url,
        fields: &[],
        passes_on_cookies: false,
    });
    Setup::new(Arc::clone(breakers), None).subgraphs(&Vec::from_iter(listings), config, former)
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn header_map(pairs: &[(&str, &str)]) -> HeaderMap {
    pairs
        .iter()
        .map(|(name, value)| (name.parse::<HeaderName>().unwrap(), value.parse().unwrap()))
        .collect()
}

fn rejected(retry_after: u64) -> Result<u16, CallError> {
    Err(CallError::Rejected {
        retry_after: Some(ms(retry_after)),
    })
}
