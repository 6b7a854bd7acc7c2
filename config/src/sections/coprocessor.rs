//! `coprocessor`.

use std::borrow::Cow;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize};
use url::Url;

use super::subgraph::SubgraphTls;
use crate::values::{One, Period, Secret, SubgraphUrl};

/// The members of a GraphQL request that a coprocessor can be sent, and can replace.
pub const REQUEST_MEMBERS: [&str; 4] = ["query", "operationName", "variables", "extensions"];

/// A service of your own that inspects, changes or refuses requests and responses.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Coprocessor {
    /// Where the calls are posted. A Unix socket is written as `unix:///SOCKET?path=/PATH`.
    /// Redirects are not followed, and proxy variables are ignored.
    #[serde(with = "One::<SubgraphUrl>")]
    pub url: Secret<Url>,
    /// The version of HTTP that the coprocessor speaks.
    #[serde(default)]
    pub protocol: CoprocessorProtocol,
    /// The time allowed for one call, up to the end of its reply. It includes any wait for one of
    /// the 1,024 calls that may be in flight.
    #[serde(with = "One::<Period>", default = "default_timeout")]
    pub timeout: Duration,
    /// For an `https` URL, the authorities to trust and the certificate to present.
    #[serde(default)]
    pub tls: SubgraphTls,
    /// The stages at which the coprocessor is called. Each is off until it is set, and `{}` is
    /// enough to switch one on.
    #[serde(default)]
    pub stages: Stages,
}

fn default_timeout() -> Duration {
    Duration::from_secs(1)
}

/// A version of HTTP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum CoprocessorProtocol {
    /// HTTP/1.1.
    #[default]
    Http1,
    /// HTTP/2 without TLS.
    H2c,
    /// HTTP/2 over TLS.
    Http2,
}

/// The stages at which the coprocessor is called. Each is off until it is set.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Stages {
    /// The stages that run once for each HTTP request, and for each operation of a WebSocket.
    pub router: RouterStages,
    /// The stages that run once for each GraphQL request, of which a batch has several.
    pub graphql: GraphqlStages,
}

/// The stages around an HTTP request.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RouterStages {
    /// Runs when the body has been read, before it is decoded and the token is checked.
    pub request: Option<StageSettings>,
    /// Runs before the response is compressed and sent.
    pub response: Option<StageSettings>,
}

/// The stages around a GraphQL request.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct GraphqlStages {
    /// Runs after the token is checked and a persisted document is looked up, before validation.
    pub request: Option<StageSettings>,
    /// Runs after validation, before authorization and planning.
    pub analysis: Option<StageSettings>,
    /// Runs after execution.
    pub response: Option<StageSettings>,
}

/// Whether a stage's call is made, and what it holds.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct StageSettings {
    /// Whether the call is made. An expression sees `.request`, which has `operation` in the
    /// `graphql` stages. In a response stage it also sees `.response.status_code` and
    /// `.response.headers`.
    pub condition: bool,
    /// The parts of the request that are sent to the coprocessor. Each is left out unless it is
    /// switched on.
    pub include: Include,
}

impl Default for StageSettings {
    fn default() -> Self {
        Self {
            condition: true,
            include: Include::default(),
        }
    }
}

/// The parts of a call, each left out unless it is switched on.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Include {
    /// Sends the headers of the request, or in a response stage those of the response. Each has a
    /// list of values.
    pub headers: bool,
    /// Sends the body. For `graphql.request` and `graphql.analysis` it may be a list of the members
    /// to send: `query`, `operationName`, `variables` and `extensions`.
    pub body: Selection,
    /// Sends the request's context, or only the listed keys of it.
    pub context: Selection,
    /// Sends the HTTP method. The response stages do not take it.
    pub method: bool,
    /// Sends the URL's path. The response stages do not take it.
    pub path: bool,
    /// Sends the HTTP status. Only the response stages take it.
    pub status_code: bool,
    /// Sends the schema that clients see. Only the `graphql` stages take it.
    pub sdl: bool,
}

/// Which members of an object are sent: `false`, `true` or a list of names.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Selection {
    /// The object is left out.
    #[default]
    Nothing,
    /// All of them.
    All,
    /// Those with these names.
    Only(Vec<String>),
}

impl Selection {
    /// Whether the object is sent at all.
    pub fn is_on(&self) -> bool {
        *self != Self::Nothing
    }

    /// Whether the member of this name is sent.
    pub fn includes(&self, name: &str) -> bool {
        match self {
            Self::Nothing => false,
            Self::All => true,
            Self::Only(names) => names.iter().any(|listed| listed == name),
        }
    }
}

impl<'de> Deserialize<'de> for Selection {
    /// The loader reads a single value as a list of one, so a switch arrives as such a list.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let names = Vec::<String>::deserialize(deserializer)?;
        let switch = match &names[..] {
            [] => Some(false),
            [only] => crate::tree::read_flag(only),
            _ => None,
        };
        Ok(match switch {
            Some(true) => Self::All,
            Some(false) => Self::Nothing,
            None => Self::Only(names),
        })
    }
}

impl JsonSchema for Selection {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Selection".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": ["boolean", "array"], "items": { "type": "string" } })
    }
}

/// A point on a request's way at which a coprocessor or a library's hook runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "each is named after its key under `stages`")]
pub enum Stage {
    RouterRequest,
    GraphqlRequest,
    GraphqlAnalysis,
    GraphqlResponse,
    RouterResponse,
}

impl Stage {
    /// All of them, in the order in which a request meets them.
    pub const ALL: [Self; 5] = [
        Self::RouterRequest,
        Self::GraphqlRequest,
        Self::GraphqlAnalysis,
        Self::GraphqlResponse,
        Self::RouterResponse,
    ];

    /// Its path below `stages`, which is also its name in calls and in telemetry.
    pub fn name(self) -> &'static str {
        match self {
            Self::RouterRequest => "router.request",
            Self::GraphqlRequest => "graphql.request",
            Self::GraphqlAnalysis => "graphql.analysis",
            Self::GraphqlResponse => "graphql.response",
            Self::RouterResponse => "router.response",
        }
    }

    /// Whether it comes after execution.
    pub fn is_response(self) -> bool {
        self >= Self::GraphqlResponse
    }

    /// Whether it is about an HTTP request as a whole, and not about one operation.
    pub fn is_router(self) -> bool {
        matches!(self, Self::RouterRequest | Self::RouterResponse)
    }
}

impl Stages {
    /// The settings of a stage, unless it is left out or its `condition` is `false`.
    pub fn get(&self, stage: Stage) -> Option<&StageSettings> {
        let settings = match stage {
            Stage::RouterRequest => &self.router.request,
            Stage::GraphqlRequest => &self.graphql.request,
            Stage::GraphqlAnalysis => &self.graphql.analysis,
            Stage::GraphqlResponse => &self.graphql.response,
            Stage::RouterResponse => &self.router.response,
        };
        settings.as_ref().filter(|settings| settings.condition)
    }
}
