//! A subscription's handshake, which is admitted, retried and counted like any other call.

use fusegate_planner::OperationType;
use tokio::time::timeout_at;

use super::classify::Answer;
use super::endpoint::Endpoint;
use super::limit::Limit;
use super::run::Run;
use super::{Call, CallError, Reply, Subgraph};

/// How a subgraph took a subscription.
pub(super) enum Handshake<T> {
    /// The stream is established.
    Established(T),
    /// It gave one plain GraphQL response instead, under any status.
    Answered(Reply),
}

impl<T> Answer for Handshake<T> {
    fn reply(&self) -> Option<&Reply> {
        match self {
            Self::Established(_) => None,
            Self::Answered(reply) => Some(reply),
        }
    }
}

impl Subgraph {
    /// Runs `open` behind the lane's breakers and under the call's time limit. The permit is settled and the
    /// connection slot freed before this returns, so nothing later on the stream counts.
    ///
    /// Over HTTP, `open` sends [`Endpoint::post`] of the call's [`outgoing`](Self::outgoing) through the transport,
    /// and hands any response that is not a stream to [`read_reply`](Self::read_reply).
    pub(super) async fn handshake<'a, T, F>(
        &'a self,
        call: &mut Call<'a>,
        open: impl Fn(&'a Endpoint) -> F,
    ) -> Result<Handshake<T>, CallError>
    where
        F: Future<Output = Result<Handshake<T>, CallError>>,
    {
        self.name_scope(call);
        let Call { lane, deadline, span, .. } = *call;
        let gate = self.gate(lane);
        let reservation = gate.redeem(call.reservation.take()).map_err(|retry_after| gate.reject(retry_after))?;
        let send = |endpoint, limit: Limit| {
            let opening = timeout_at(limit.at, open(endpoint));
            async move { opening.await.unwrap_or(Err(CallError::Unanswered(limit.expiry))) }
        };
        Run { subgraph: self, lane, kind: OperationType::Subscription, deadline, span, send }.finish(reservation).await
    }
}
