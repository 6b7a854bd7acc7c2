//! Runs Fusegate's query plans against subgraphs, behind their breakers.

mod budget;
pub mod compare;
mod compiled;
mod cost;
mod error;
mod expression;
mod fallback_values;
mod fields;
mod gateway;
mod on_error;
mod prepared;
pub mod rate_limit;
mod request;
mod request_id;
mod request_report;
mod response;
mod room;
mod run;
pub mod subgraphs;
pub mod telemetry;
mod token;
pub mod upload;

pub use budget::SharedBudget;
pub use error::{GraphQLError, PathSegment, RequestError, Verbatim, whole_seconds};
pub use expression::RequestLine;
pub use fallback_values::{UnfitValue, fallback_values};
pub use fields::add_fields;
pub use fusegate_subgraph::breakers::{self, Breakers};
pub use fusegate_subgraph::headers::describe_headers;
pub use fusegate_subgraph::{
    ClientDeadline, Code, cohort, compression, future, json, socket, timer,
};
pub use gateway::{
    BatchBudget, EnabledLabels, Gateway, Labels, LaterParts, first_fields, in_place, limits,
    off_thread,
};
pub use prepared::{Prepared, Validated};
pub use request::{Client, Request, StoredQuery};
pub use request_id::OwnRequestId;
pub use request_report::{ReportListener, ReportSlot, RequestReport};
pub use response::{DeferFormat, Payload, Response};
pub use subgraphs::Subgraphs;
pub use token::VerifiedToken;
