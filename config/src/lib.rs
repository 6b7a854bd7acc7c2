//! Fusegate's settings: a file and the environment in, checked values out.
//!
//! Files are parsed into a tree in which every value knows its file, line and key. The environment, the rule for
//! Hive Router's settings and inheritance are applied to that tree, and only then is it read into [`Config`]. So an
//! error in an inherited value still points at the line where it was written.
//!
//! ```
//! let config = fusegate_config::Config::from_yaml(
//!     "traffic_shaping:
//!        all: { circuit_breaker: { enabled: true } }
//!        subgraphs: { accounts: { circuit_breaker: { reset_timeout: 5s } } }",
//! )?;
//! let breaker = &config.subgraph("accounts").circuit_breaker;
//! assert!(breaker.enabled);
//! assert_eq!(breaker.settings.reset_timeout.as_secs(), 5);
//! # Ok::<(), fusegate_config::ConfigError>(())
//! ```

mod checks;
mod diagnostic;
mod explain;
mod load;
mod schema;
mod sections;
mod suggest;
#[cfg(test)]
mod tests;
mod text;
mod tree;
mod values;

pub use checks::SubgraphOutline;
pub use diagnostic::{ConfigError, Diagnostic};
pub use explain::{BreakerReport, EffectiveSetting};
pub use load::{Loaded, Loader};
pub use schema::json_schema;
pub use sections::*;
pub use text::{ReadError, read_text};
pub use values::{FieldPatterns, Pattern, Secret, StatusCodes};
