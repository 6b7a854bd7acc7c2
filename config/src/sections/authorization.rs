//! `authorization`: what the supergraph's `@authenticated`, `@requiresScopes` and `@policy` do.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Who may select what.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Authorization {
    /// The supergraph's `@authenticated`, `@requiresScopes` and `@policy`.
    pub directives: AuthorizationDirectives,
}

/// How the supergraph's guards are enforced.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AuthorizationDirectives {
    /// Whether the directives are enforced. With `false`, everyone may select every field, and the
    /// log has a warning.
    pub enabled: bool,
    /// What a caller who lacks a right gets.
    pub unauthorized: Unauthorized,
}

impl Default for AuthorizationDirectives {
    fn default() -> Self {
        Self {
            enabled: true,
            unauthorized: Unauthorized::default(),
        }
    }
}

/// What a caller who lacks a right gets.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Unauthorized {
    /// What happens to an operation that selects something which its caller may not see.
    pub mode: UnauthorizedMode,
}

/// What happens to an operation of which a part is denied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum UnauthorizedMode {
    /// The denied fields are null, with an error, and are not fetched. The rest of the operation
    /// runs.
    #[default]
    Filter,
    /// Nothing runs, and the client gets status 403 with no `data`.
    Reject,
}
