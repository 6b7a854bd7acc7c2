//! `uploads`.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::values::{Between, One, Size};

/// The highest that `max_files` can be.
pub(crate) const MAX_FILES: u64 = 1000;

/// Files in GraphQL multipart requests.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Uploads {
    /// Whether a request may be `multipart/form-data`. If not, such a request gets 415
    /// `UNSUPPORTED_CONTENT_TYPE`.
    pub enabled: bool,
    /// The most files in one request. Parts that `map` does not name are skipped, but count towards
    /// both limits.
    #[serde(with = "One::<Between<usize, 1, MAX_FILES>>")]
    pub max_files: usize,
    /// The largest size of one file.
    #[serde(with = "One::<Size>")]
    pub max_file_size: usize,
}

impl Default for Uploads {
    fn default() -> Self {
        Self {
            enabled: false,
            max_files: 10,
            max_file_size: 10_000_000,
        }
    }
}
