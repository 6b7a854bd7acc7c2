//! Runs Fusegate's query plans against subgraphs, behind their breakers.
#![allow(dead_code)]

pub mod breakers;
mod code;
mod error;
mod gateway;
pub mod json;
mod request;
mod response;
pub mod subgraph;
pub mod telemetry;

pub use breakers::Breakers;
pub use code::Code;
pub use error::{GraphQLError, PathSegment, RequestError};
pub use gateway::{Gateway, Prepared};
pub use request::{Client, Request};
pub use response::Response;
pub use subgraph::Subgraphs;
