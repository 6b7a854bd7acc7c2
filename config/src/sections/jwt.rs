//! `jwt`: where a client's token is, and what makes it valid.

use std::path::PathBuf;
use std::time::Duration;

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName};
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::values::{Headers, HttpUrl, Many, Name, One, Period, Secret, SigningAlgorithm};

/// Checking clients' JSON Web Tokens.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Jwt {
    /// Whether tokens are checked.
    pub enabled: bool,
    /// Whether a request without a valid token is refused. Otherwise a missing or bad token makes
    /// the request anonymous.
    pub require_authentication: bool,
    /// Where the JSON Web Key Sets come from. At least one is needed. A token is tried against the
    /// sets that have its `kid`, or against all if none does. A key serves only its own `alg`, or
    /// else the algorithms of its type and curve.
    pub jwks_providers: Vec<JwksProvider>,
    /// If set, a token's `iss` must be one of these.
    pub issuers: Option<Vec<String>>,
    /// If set, a token's `aud` must name one of these. Without it, a token that your issuer made
    /// for another service is accepted.
    pub audiences: Option<Vec<String>>,
    /// Where a request carries its token. The first location that has one decides. The default is
    /// the `Authorization` header with the prefix `Bearer`.
    pub lookup_locations: Vec<LookupLocation>,
    /// The algorithms that a token may be signed with. `Ed25519` is another name for `EdDSA`.
    #[serde(with = "Many::<SigningAlgorithm>")]
    pub allowed_algorithms: Vec<String>,
    /// The claim that holds the scopes, as a list or as a text with spaces between them. Unless
    /// set, it is `scope`, or else `scopes`.
    pub scopes_claim: Option<String>,
    /// Whether a subscription goes on after its token has expired or the token's key was withdrawn.
    /// Otherwise it ends with `SUBSCRIPTION_JWT_EXPIRED`.
    pub subscriptions_outlive_token: bool,
    /// Passes a valid token's claims on in the `extensions` of each subgraph request. It is off
    /// unless set.
    pub forward_claims_to_upstream_extensions: Option<ClaimForwarding>,
}

impl Default for Jwt {
    fn default() -> Self {
        Self {
            enabled: false,
            require_authentication: false,
            jwks_providers: Vec::new(),
            issuers: None,
            audiences: None,
            lookup_locations: vec![LookupLocation::Header {
                name: AUTHORIZATION,
                prefix: Some("Bearer".into()),
            }],
            allowed_algorithms: SigningAlgorithm::NAMES.map(String::from).into(),
            scopes_claim: None,
            subscriptions_outlive_token: false,
            forward_claims_to_upstream_extensions: None,
        }
    }
}

/// Where a JSON Web Key Set comes from.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[schemars(tag = "source")]
pub enum JwksProvider {
    /// A file, which is read at the start and on SIGHUP. A bad file stops the start or the reload.
    File {
        /// The path of the key set.
        path: PathBuf,
        /// If set, these keys are accepted only for tokens with one of these as `iss`.
        issuers: Option<Vec<String>>,
        /// If set, the file is also read again this often. A bad file then leaves the last keys in
        /// use.
        #[serde(with = "One::<Period>", default)]
        polling_interval: Option<Duration>,
    },
    /// A URL, which is polled. A reload keeps its keys if its settings are the same, and
    /// `fusegate check` does not call it.
    Remote(Box<RemoteJwks>),
}

impl JwksProvider {
    /// The time between readings of its keys, if it is polled.
    pub fn polling_interval(&self) -> Option<Duration> {
        match self {
            Self::File {
                polling_interval, ..
            } => *polling_interval,
            Self::Remote(remote) => Some(remote.polling_interval),
        }
    }

    /// The issuers that its keys vouch for, if not all.
    pub fn issuers(&self) -> Option<&[String]> {
        match self {
            Self::File { issuers, .. } => issuers.as_deref(),
            Self::Remote(remote) => remote.issuers.as_deref(),
        }
    }
}

/// A key set at a URL.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RemoteJwks {
    /// The URL of the key set. Use HTTPS, because whoever can change the answer can make tokens.
    /// Redirects are not followed.
    #[serde(with = "One::<HttpUrl>")]
    pub url: Secret<Url>,
    /// If set, these keys are accepted only for tokens with one of these as `iss`. Set it where
    /// providers belong to different parties, or one can sign in another's name.
    pub issuers: Option<Vec<String>>,
    /// The time between fetches. A failed fetch leaves the last keys in use, and is tried again
    /// after 1s, then after twice as long each time, up to this.
    #[serde(with = "One::<Period>", default = "default_polling_interval")]
    pub polling_interval: Duration,
    /// Whether the router starts only once it has the keys. Otherwise it starts at once, and
    /// accepts their tokens when they have come.
    #[serde(default)]
    pub prefetch: bool,
    /// If set, a token with an unknown `kid` waits up to 3s for a fresh fetch, which is made at
    /// most once in this time. It is at least 1s.
    #[serde(with = "One::<Period>", default)]
    pub refresh_on_unknown_kid: Option<Duration>,
    /// Headers to send with each fetch. `Host` is allowed.
    #[serde(with = "Headers", default)]
    pub headers: HeaderMap,
}

fn default_polling_interval() -> Duration {
    Duration::from_mins(10)
}

/// A place in a request where a token may be.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[schemars(tag = "source")]
pub enum LookupLocation {
    /// The token is in a header.
    Header {
        /// The header's name.
        #[serde(with = "One::<Name>")]
        name: HeaderName,
        /// The word before the token, such as `Bearer`, in any letter case. A header with another
        /// prefix is passed over.
        prefix: Option<String>,
    },
    /// The token is in a cookie. Switch on `csrf` with it.
    Cookies {
        /// The cookie's name.
        name: String,
    },
}

/// Passing a token's claims on in the `extensions` of each subgraph request.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ClaimForwarding {
    /// Whether the claims are passed on.
    pub enabled: bool,
    /// The key in `extensions` that holds them, such as `jwt`.
    pub field_name: String,
    /// The top-level claims to pass on. Unless set, all are. Calls are shared, and stale data is
    /// served, only between callers whose forwarded claims are equal, so leave out claims that
    /// change with each token, such as `exp` and `jti`.
    pub include_claims: Option<Vec<String>>,
}
