//! Makes one call to one subgraph. It knows no plan, schema or client request.
//!
//! A [`Subgraph`] hands a [`Call`] to a stack of layers, which ends in the transport. Each attempt
//! is [assessed](Assessment) once, and what comes back is an [`Answer`].
//!
//! The crate also has what every part of the router shares with the call path: JSON that is read in
//! place, error codes, compression and spans.

mod address;
mod answer;
mod assess;
mod attempt;
pub mod breakers;
mod call;
mod cancellation;
mod cause;
mod client_deadline;
mod code;
pub mod cohort;
pub mod compression;
mod deadline;
pub mod drills;
mod error;
mod failure_log;
pub mod faults;
pub mod future;
pub mod headers;
mod history;
pub mod json;
mod layers;
pub mod outcome;
mod prepared;
mod reply;
mod request;
mod rescue;
mod scope;
mod setup;
pub mod socket;
mod subgraph;
pub mod telemetry;
#[cfg(test)]
mod tests;
pub mod timer;
mod transport;
mod upload;

pub use answer::{Answer, Assessed};
pub use assess::{Assessment, ClassifyHook, FinishedCall, Health, Loss, Repeat};
pub use call::{Call, CallContext, ScopeId, caller_id};
pub use client_deadline::ClientDeadline;
pub use code::Code;
pub use error::{BodyProblem, CallError, Expiry, is_outage_status};
pub use layers::EndpointPermit;
pub use reply::{Reply, headers_of};
pub use request::SubgraphRequest;
pub use setup::{Listing, Setup, SetupError};
pub use subgraph::{ClientWait, Subgraph};
pub use transport::{
    Callback, CallbackError, RelayedStream, SystemRoots, TlsError, Upstream, basic_authorization,
    client_config, close_idle_connections, unix_target,
};
pub use upload::Upload;
