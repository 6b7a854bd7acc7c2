//! The way in for calls to one subgraph.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use fusegate_breaker::{Patience, WaitingClient};
use fusegate_config::OperationKind;
use tokio::time::Instant;
use url::Url;

use crate::answer::{Answer, Assessed, Received};
use crate::attempt::Transport;
use crate::breakers::{Field, Fields, now};
use crate::call::{Call, ScopeId};
use crate::drills::Drill;
use crate::error::CallError;
use crate::faults::Faults;
use crate::json::Document;
use crate::layers::{
    Attempts, Dedupe, EndpointPermit, Endpoints, FieldBreakers, Layer, LiveDrills, PrivateDrills,
    Split, Stale, blocks_field, call_in_drill, endpoint_in_drill,
};
use crate::prepared::PreparedCall;
use crate::reply::Reply;
use crate::scope::Scope;
use crate::transport::{Handshake, HttpTransport, Relayed, RelayedStream, Upstream};

/// The layers that a query or mutation passes through, outermost first.
pub(crate) type Stack<T = LiveDrills<HttpTransport>> =
    Stale<PrivateDrills<Split<Dedupe<FieldBreakers<Attempts<T>>>>, T>>;

/// One subgraph, with its breakers, its layers and its connections.
pub struct Subgraph {
    pub(crate) name: Arc<str>,
    /// Its endpoints: its own URL, its replicas, then its fallbacks.
    pub(crate) urls: Vec<Url>,
    /// Its own breakers, then those of each configured scope.
    pub(crate) scopes: Vec<Arc<Scope>>,
    pub(crate) fields: Arc<Fields>,
    pub(crate) patience: Arc<Patience>,
    pub(crate) stack: Stack,
    /// Where a subscription's handshake enters the stack.
    pub(crate) attempts: Arc<Attempts<LiveDrills<HttpTransport>>>,
}

/// A client that is waiting for a call. If it is dropped before it is [answered](Self::answered), the
/// client has left, and the adaptive policy learns from that how long clients wait.
#[must_use]
pub struct ClientWait(Option<WaitingClient>);

impl Subgraph {
    /// Makes a query or mutation. Dropping the future cancels it, unless another caller shares it.
    ///
    /// `reserved` is a permit from [`reserve`](Self::reserve), for the call's scope.
    pub fn call(
        &self,
        call: Box<Call>,
        reserved: Option<EndpointPermit>,
    ) -> impl Future<Output = Answer> + Send {
        let call = self.prepare(call);
        async move {
            let calling = pin!(self.stack.call(&call, reserved));
            match &call.client_deadline {
                // Boxed, so that other calls do not carry room for the timer.
                Some(deadline) => Box::pin(deadline.wait_for(calling)).await,
                None => calling.await,
            }
        }
    }

    /// Opens a subscription. Its handshake is one call, settled before this returns: nothing later
    /// counts.
    pub async fn subscribe(&self, call: Box<Call>) -> Result<Upstream, CallError> {
        let answer: Answer<Handshake> = self.handshake(call).await;
        answer.into_inner().result?.into_upstream(&self.name)
    }

    /// Makes a proxy's call that may be answered with a stream, or with a WebSocket if it has an `Upgrade` header. Only
    /// the handshake counts, and nothing is shared or kept.
    ///
    /// With a stream, the answer has only its status and headers.
    pub async fn relay_stream(&self, call: Box<Call>) -> (Answer, Option<RelayedStream>) {
        let Assessed { result, assessment } = self.handshake::<Relayed>(call).await.into_inner();
        let (result, stream) = match result {
            Ok(Relayed { reply, stream }) => (Ok(reply), stream),
            Err(error) => (Err(error), None),
        };
        (Answer::new(result, assessment), stream)
    }

    /// Makes a call whose answer may be a stream, which the layers above `Attempts` could not share or keep.
    async fn handshake<T>(&self, call: Box<Call>) -> Answer<T>
    where
        T: Received + From<Reply>,
        HttpTransport: Transport<T>,
    {
        let call = &self.prepare(call);
        match &call.drill {
            Some(drill) => Box::pin(call_in_drill(&self.attempts.next, call, drill)).await,
            None => self.attempts.call(call, None).await,
        }
    }

    /// The faults among the errors of a subscription's event. Only marks and the scope's settings tell,
    /// and nothing is learned from them.
    pub fn faults_of_event(&self, scope: ScopeId, event: &Document) -> Faults {
        let assessor = &self.scopes[scope.0].assessor;
        Faults::of_event(event, |error| assessor.overrule(error))
    }

    /// Its name in the supergraph.
    pub fn name(&self) -> &Arc<str> {
        &self.name
    }

    /// Its own URL, which may hold secrets.
    pub fn url(&self) -> &Url {
        &self.urls[0]
    }

    /// The scope of a call of this type with these `Type.field` names at its top: the first that
    /// matches, or else the subgraph's own.
    pub fn scope(&self, operation_type: OperationKind, coordinates: &[impl AsRef<str>]) -> ScopeId {
        if self.scopes.len() == 1 {
            return ScopeId(0);
        }
        let names = coordinates.iter().map(AsRef::as_ref);
        let fields: Vec<_> = names
            .filter(|name| !name.ends_with(".__typename"))
            .collect();
        let matches = |scope: &Arc<Scope>| match &scope.matcher {
            Some((_, matcher)) => matcher.matches(operation_type, &fields),
            None => false,
        };
        ScopeId(self.scopes.iter().position(matches).unwrap_or(0))
    }

    /// The enforcing scopes that have no closed endpoint.
    pub fn impaired_scopes(&self) -> impl Iterator<Item = ScopeId> {
        let ids = (0..self.scopes.len()).map(ScopeId);
        ids.filter(|id| self.scopes[id.0].is_impaired())
    }

    /// The scopes that reject the calls of a private drill, because of its fault or of a real one.
    pub fn scopes_open_in(&self, drill: &Drill) -> impl Iterator<Item = ScopeId> {
        let ids = (0..self.scopes.len()).map(ScopeId);
        ids.filter(|id| endpoint_in_drill(drill, &self.scopes[id.0]).is_none())
    }

    /// Whether the fault of a private drill would block this field, for the calls of this scope.
    pub fn is_field_blocked_in(&self, drill: &Drill, scope: ScopeId, field: &Field) -> bool {
        blocks_field(drill, &self.scopes[scope.0], field)
    }

    /// Takes a permit ahead of a call, if the scope has one to give. A refusal is not counted as a
    /// rejection.
    pub fn reserve(&self, scope: ScopeId) -> Option<EndpointPermit> {
        self.endpoints().permit(&self.scopes[scope.0]).ok()
    }

    /// Whether the adaptive policy acts on the calls of this scope.
    pub fn is_adaptive(&self, scope: ScopeId) -> bool {
        self.scopes[scope.0].is_adaptive()
    }

    /// The fields that it can be asked for, from which a call's [selection](Call::selection) is made.
    pub fn fields(&self) -> &Arc<Fields> {
        &self.fields
    }

    /// The age from which a call is worth racing with another source, under the adaptive policy.
    pub fn overdue_after(&self, call: &Call) -> Duration {
        self.scopes[call.scope.0].overdue_after(|| call.profile())
    }

    /// Counts a client, whose request began at `started`, as waiting for this subgraph.
    pub fn client_waits(&self, started: Instant) -> ClientWait {
        ClientWait(Some(self.patience.wait(started.into_std())))
    }

    /// Whether every endpoint has more calls coming than it will serve before their clients leave.
    pub fn is_overrun(&self) -> bool {
        self.endpoints()
            .0
            .iter()
            .all(|limiter| limiter.is_overrun())
    }

    /// Whether calls are waiting at every endpoint because it cannot take more.
    pub fn is_saturated(&self) -> bool {
        self.endpoints()
            .0
            .iter()
            .all(|limiter| limiter.is_saturated())
    }

    /// Whether a rejected query may get a stale response.
    pub fn has_stale(&self) -> bool {
        self.stack.store().is_some_and(|store| !store.is_empty())
    }

    pub(crate) fn endpoints(&self) -> &Endpoints {
        &self.attempts.next.endpoints
    }

    pub(crate) fn prepare(&self, call: Box<Call>) -> PreparedCall {
        let scope = &self.scopes[call.scope.0];
        PreparedCall::new(call, scope)
    }
}

impl ClientWait {
    /// The client has its answer, from this call or from somewhere else.
    pub fn answered(mut self) {
        if let Some(client) = self.0.take() {
            client.answered(now());
        }
    }
}

impl Drop for ClientWait {
    fn drop(&mut self) {
        if let Some(client) = self.0.take() {
            client.left(now());
        }
    }
}
