//! One URL of a subgraph, with everything about its requests that can be worked out ahead.

use std::sync::{Arc, OnceLock};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use fusegate_config::{Algorithm, Config};
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_ENCODING, CONTENT_TYPE, HOST, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, Uri};
use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use url::Url;

use super::connect::Connector;
use super::message::HttpRequest;
use super::pool::Pool;
use super::target::{Host, Target};
use crate::compression::compress;
use crate::subgraph::SubgraphRequest;
use crate::subgraph::address::Address;
use crate::telemetry::{ClientSeries, ServerAddress, Span, metrics};

/// Firewalls and gateways often refuse a request that has no `User-Agent`.
pub(super) static OWN_USER_AGENT: HeaderValue =
    HeaderValue::from_static(concat!("fusegate/", env!("CARGO_PKG_VERSION")));

/// Room for the headers of every request, trace context included, without growing the map.
const OWN_HEADERS: usize = 6;

pub(super) struct Endpoint {
    pub(super) target: Target,
    /// The credentials that the URL held.
    pub(super) authorization: Option<HeaderValue>,
    pub(super) pool: Arc<Pool>,
    /// The two parts in which HTTP/1.1 gives the target.
    host: HeaderValue,
    path: Uri,
    compression: Option<Algorithm>,
    /// Found at the first call, so that an endpoint that gets none has no series.
    series: OnceLock<Arc<ClientSeries>>,
}

impl Endpoint {
    /// `None` unless the URL is one of HTTP, HTTPS or a Unix socket.
    pub(super) fn new(subgraph: &str, url: &Url, tls: &ClientConfig, config: &Config) -> Option<Self> {
        let target = Target::new(url)?;
        let compression = &config.subgraph(subgraph).compression.request;
        Some(Self {
            authorization: basic_authorization(url),
            pool: Arc::new(Pool::new(subgraph, Connector::new(&target, tls)?, config)),
            host: target.uri.authority()?.as_str().parse().ok()?,
            path: target.uri.path_and_query()?.clone().into(),
            compression: compression.enabled.then_some(compression.algorithm),
            series: OnceLock::new(),
            target,
        })
    }

    /// The HTTP/1.1 POST for `request`, with the trace context of `span`.
    pub(super) fn post(&self, request: &SubgraphRequest, accept: &HeaderValue, span: &Span) -> HttpRequest {
        let mut headers = HeaderMap::with_capacity(OWN_HEADERS + request.headers.len());
        headers.insert(HOST, self.host.clone());
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        headers.insert(ACCEPT, accept.clone());
        for (name, value) in &request.headers {
            headers.append(name, value.clone());
        }
        if let Some(credentials) = &self.authorization {
            headers.entry(AUTHORIZATION).or_insert_with(|| credentials.clone());
        }
        headers.entry(USER_AGENT).or_insert_with(|| OWN_USER_AGENT.clone());
        span.inject(&mut headers);
        let compressed = self.compression.and_then(|algorithm| {
            let body = compress(&request.body, algorithm)?;
            headers.insert(CONTENT_ENCODING, HeaderValue::from_static(algorithm.as_str()));
            Some(body)
        });

        let mut post = HttpRequest::new(compressed.unwrap_or_else(|| request.body.clone()));
        (*post.method_mut(), *post.uri_mut(), *post.headers_mut()) = (Method::POST, self.path.clone(), headers);
        post
    }

    pub(super) fn convert_to_http2(&self, post: &mut HttpRequest) {
        post.headers_mut().remove(HOST);
        (*post.uri_mut(), *post.version_mut()) = (self.target.uri.clone(), http::Version::HTTP_2);
    }

    /// Gives an `http.client` span its request attributes. The query is left out, as it may hold a key.
    pub(super) fn describe(&self, span: &Span, body_size: usize) {
        let uri = &self.target.uri;
        let (true, Some(scheme), Some(authority)) = (span.is_recording(), uri.scheme_str(), uri.authority()) else {
            return;
        };
        span.set("http.request.method", "POST");
        span.set("http.request.body.size", body_size);
        span.set("url.full", format!("{scheme}://{authority}{}", uri.path()));
        let server = self.server_address();
        span.set("server.address", server.address);
        server.port.inspect(|port| span.set("server.port", *port));
    }

    /// Its `http.client.*` metrics, unless nothing exports them.
    pub(super) fn series(&self, subgraph: &str) -> Option<&ClientSeries> {
        let metrics = metrics()?;
        Some(self.series.get_or_init(|| metrics.client_series(subgraph, self.server_address())))
    }

    fn server_address(&self) -> ServerAddress<'_> {
        match &self.target.host {
            Host::Address(Address::Unix(socket)) => ServerAddress::without_port(socket),
            _ => ServerAddress::of(&self.target.uri),
        }
    }
}

/// The `Authorization` header for the user and password in a URL, if it has them.
pub fn basic_authorization(url: &Url) -> Option<HeaderValue> {
    if url.username().is_empty() && url.password().is_none() {
        return None;
    }
    let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
    let encoded = BASE64_STANDARD.encode(Vec::from_iter(percent_decode_str(&pair)));
    let mut value = HeaderValue::try_from(format!("Basic {encoded}")).ok()?;
    value.set_sensitive(true);
    Some(value)
}
