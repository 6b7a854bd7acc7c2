//! `cors`, `csrf` and `laboratory`: the settings that matter to browsers.

use http::{HeaderMap, HeaderName, Method};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::values::{Headers, Many, Name, Pattern, Verb};

/// Cross-origin requests from browsers.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Cors {
    /// Whether CORS headers are sent. They are sent with refusals too.
    pub enabled: bool,
    /// Whether origins that no policy names are allowed. They get `*`, with which browsers send no
    /// credentials.
    pub allow_any_origin: bool,
    /// The allowed origins. The first policy that matches applies, and takes the keys that it
    /// leaves out from `cors`.
    pub policies: Vec<CorsPolicy>,
    /// Whether browsers may send cookies and other credentials.
    pub allow_credentials: bool,
    /// The request headers that are allowed. Unless set, those that a preflight asks for are.
    #[serde(with = "Many::<Name>")]
    pub allow_headers: Option<Vec<HeaderName>>,
    /// The methods that are allowed. Unless set, the one that a preflight asks for is.
    #[serde(with = "Many::<Verb>")]
    pub methods: Option<Vec<Method>>,
    /// The response headers that a page may read. List `retry-after` to let it see when a breaker
    /// will probe again.
    #[serde(with = "Many::<Name>")]
    pub expose_headers: Option<Vec<HeaderName>>,
    /// For how many seconds a browser may cache the answer to a preflight.
    pub max_age: Option<u64>,
    /// Further headers for the answer to a preflight, such as `cache-control`.
    #[serde(with = "Headers")]
    pub preflight_response_headers: HeaderMap,
}

/// The rules for some origins. A key that is not set has the value of the `cors` section.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct CorsPolicy {
    /// Exact origins, such as `https://shop.example`.
    pub origins: Vec<String>,
    /// Regular expressions for origins. Anchor them with `^` and `$`, or they match anywhere in an
    /// origin.
    pub match_origin: Vec<Pattern>,
    /// Whether these origins may send cookies and other credentials.
    pub allow_credentials: Option<bool>,
    /// The request headers that these origins may send.
    #[serde(with = "Many::<Name>")]
    pub allow_headers: Option<Vec<HeaderName>>,
    /// The methods that these origins may use.
    #[serde(with = "Many::<Verb>")]
    pub methods: Option<Vec<Method>>,
    /// The response headers that these origins may read.
    #[serde(with = "Many::<Name>")]
    pub expose_headers: Option<Vec<HeaderName>>,
    /// For how many seconds a browser may cache the answer to a preflight.
    pub max_age: Option<u64>,
    /// Further headers for the answer to a preflight. They win over those of `cors`.
    #[serde(with = "Headers")]
    pub preflight_response_headers: HeaderMap,
}

/// Protection from cross-site request forgery.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Csrf {
    /// Whether `required_headers` is enforced.
    pub enabled: bool,
    /// A request that a browser would send without a preflight must carry one of these headers.
    /// Those are the requests with no `Content-Type`, or with a form or plain text, so JSON
    /// requests need none. While the list is empty, nothing is checked.
    #[serde(with = "Many::<Name>")]
    pub required_headers: Vec<HeaderName>,
}

impl Default for Csrf {
    fn default() -> Self {
        Self {
            enabled: true,
            required_headers: Vec::new(),
        }
    }
}

/// The query editor that a browser gets.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Laboratory {
    /// Whether a GET of the GraphQL endpoint that prefers `text/html` gets GraphiQL. The page loads
    /// its scripts from `cdn.jsdelivr.net`, pinned by version and hash, and runs subscriptions over
    /// SSE.
    pub enabled: bool,
}

impl Default for Laboratory {
    fn default() -> Self {
        Self { enabled: true }
    }
}
