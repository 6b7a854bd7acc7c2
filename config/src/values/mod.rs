//! The kinds of value that settings have, and how each is written.

mod adapters;
mod patterns;
mod secret;
mod status;
mod syntax;

pub(crate) use adapters::{Headers, Many, One};
pub(crate) use patterns::wildcard_matches;
pub use patterns::{FieldPatterns, Pattern};
pub use secret::Secret;
pub use status::StatusCodes;
pub(crate) use syntax::*;
