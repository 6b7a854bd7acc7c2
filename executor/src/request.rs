//! What a client sends.

use std::borrow::Cow;
use std::sync::Arc;

use bytes::Bytes;
use fusegate_subgraph::ClientDeadline;
use fusegate_subgraph::drills::Drill;
use http::{Extensions, HeaderMap, StatusCode};
use tokio::time::Instant;

use crate::Code;
use crate::error::RequestError;
use crate::json::{self, Document, Kind, Value};
use crate::on_error::OnError;
use crate::request_report::ReportSlot;
use crate::telemetry::{Metrics, Span, metrics};
use crate::token::VerifiedToken;

/// Who is asking, as far as subgraph calls and telemetry need to know.
#[derive(Clone)]
pub struct Client {
    /// The request's headers, for the header rules.
    pub headers: HeaderMap,
    /// The `graphql.operation` span, which the gateway fills in.
    pub span: Span,
    /// When the request came. Each event of a subscription starts afresh.
    pub started: Instant,
    /// When the router gives up on the request. Each event of a subscription gets a new one.
    pub deadline: Instant,
    /// Set if the client chose that deadline itself.
    pub own_deadline: Option<ClientDeadline>,
    /// Typed state that an embedding program keeps for this request. It allocates nothing while it is empty.
    pub extensions: Extensions,
    /// Its token, if it sent a valid one.
    pub token: Option<Arc<VerifiedToken>>,
    /// The names in `@policy` that it has been granted.
    pub policies: Vec<String>,
    /// The private drill that it takes part in. Nothing is learned, counted or kept from such a request.
    pub drill: Option<Arc<Drill>>,
    /// What becomes of its request.
    pub report: ReportSlot,
}

impl Client {
    /// An anonymous client without extensions.
    pub fn new(headers: HeaderMap, span: Span, deadline: Instant) -> Self {
        Self::arriving(headers, span, Instant::now(), deadline)
    }

    /// The same, for a request that came at `started`.
    #[inline]
    pub fn arriving(headers: HeaderMap, span: Span, started: Instant, deadline: Instant) -> Self {
        Self {
            headers,
            span,
            started,
            deadline,
            own_deadline: None,
            extensions: Extensions::new(),
            token: None,
            policies: Vec::new(),
            drill: None,
            report: ReportSlot::default(),
        }
    }

    /// The metrics that count what comes of its request, if any do.
    pub(crate) fn metrics(&self) -> Option<&'static Metrics> {
        metrics().filter(|_| self.drill.is_none())
    }

    /// Puts the errors of its refused request into its span and the metrics.
    #[cold]
    pub fn report_refusal(&self, refusal: &RequestError) {
        self.span.record_errors(refusal.errors());
        if let Some(metrics) = self.metrics() {
            for error in refusal.errors() {
                metrics.graphql_error(error.code());
            }
        }
    }
}

/// A well-formed GraphQL request. Its parts stay in the JSON that they came in.
#[derive(Clone, Debug)]
pub struct Request {
    document: Document,
    /// `None` until the document is found, if the client only named it.
    query: Option<Query>,
    operation_name: Option<u32>,
    variables: Option<u32>,
    extensions: Option<u32>,
    /// `None` if the client left the choice to the router.
    pub(crate) on_error: Option<OnError>,
}

#[derive(Clone, Debug)]
enum Query {
    /// An index in the request's JSON.
    Sent(u32),
    Stored(StoredQuery),
}

/// The text of a document that the router keeps for its clients. Cloning it copies nothing.
///
/// It is held as a JSON string, the form in which a request's own text keys the operation cache.
#[derive(Clone, Debug)]
pub struct StoredQuery(Arc<[u8]>);

impl StoredQuery {
    /// Copies a document's text.
    pub fn new(text: &str) -> Self {
        let mut json = Vec::with_capacity(text.len() + 2);
        json::write_string(&mut json, text);
        Self(json.into())
    }

    /// A copy of the document's text.
    pub fn text(&self) -> String {
        serde_json::from_slice(&self.0).unwrap_or_default()
    }

    /// The bytes that it holds.
    pub fn size(&self) -> usize {
        self.0.len()
    }
}

impl Request {
    /// Reads the body of a POST or the payload of a WebSocket message.
    pub fn from_json(body: Bytes, max_json_depth: usize) -> Result<Self, RequestError> {
        let document = Document::parse(body, max_json_depth)
            .map_err(|error| malformed(format!("Bad request: {error}")))?;
        Self::read(document)
    }

    fn read(document: Document) -> Result<Self, RequestError> {
        let root = document.root();
        if root.kind() != Kind::Object {
            return Err(malformed("The request must be one JSON object".into()));
        }
        let query = member(root, "query", Kind::String)?.map(Query::Sent);
        let operation_name = member(root, "operationName", Kind::String)?;
        let variables = member(root, "variables", Kind::Object)?;
        let extensions = member(root, "extensions", Kind::Object)?;
        let on_error = read_on_error(root, extensions.map(|index| document.value(index)))?;
        Ok(Self {
            document,
            query,
            operation_name,
            variables,
            extensions,
            on_error,
        })
    }

    /// Reads the query string of a GET.
    pub fn from_parameters(
        query_string: &str,
        max_json_depth: usize,
    ) -> Result<Self, RequestError> {
        let mut body = b"{".to_vec();
        for (name, value) in url::form_urlencoded::parse(query_string.as_bytes()) {
            let is_text = matches!(&*name, "query" | "operationName" | "onError");
            if !is_text && (value.is_empty() || !matches!(&*name, "variables" | "extensions")) {
                continue;
            }
            json::write_string(&mut body, &name);
            body.push(b':');
            if is_text {
                json::write_string(&mut body, &value);
            } else {
                // Checked alone, so that it cannot smuggle in another member.
                let part = Document::parse(value.into_owned().into(), max_json_depth)
                    .map_err(|error| malformed(format!("Bad `{name}`: {error}")))?;
                body.extend_from_slice(part.root().raw());
            }
            body.push(b',');
        }
        json::close(&mut body, b'}');
        Self::from_json(body.into(), max_json_depth)
    }

    /// A copy to keep for long: no extensions, only these variables, in this order, and no index inside their values.
    pub(crate) fn trimmed(&self, variables: impl Iterator<Item = u32>) -> Option<Self> {
        let (query, name) = self.raw_query_key();
        let name = if name.is_empty() { b"null" } else { name };
        let mut body = [
            br#"{"query":"#,
            query,
            br#","operationName":"#,
            name,
            br#","variables":{"#,
        ]
        .concat();
        for variable in variables.map(|index| self.value(index)) {
            json::write_string(&mut body, &variable.key());
            body.push(b':');
            body.extend_from_slice(variable.raw());
            body.push(b',');
        }
        json::close(&mut body, b'}');
        if let Some(on_error) = self.on_error {
            body.push(b',');
            json::write_key(&mut body, "onError");
            json::write_name(&mut body, on_error.name());
        }
        body.push(b'}');
        Self::read(
            Document::parse(body.into_boxed_slice().into(), usize::MAX)
                .ok()?
                .into_outline(2),
        )
        .ok()
    }

    /// A trimmed request with its whole index again, so that its variables can be checked.
    pub(crate) fn reindexed(&self) -> Result<Self, RequestError> {
        Self::from_json(self.document.bytes().clone(), usize::MAX)
    }

    /// The object that the client sent.
    pub fn json(&self) -> Value<'_> {
        self.document.root()
    }

    /// Its `extensions` object.
    pub fn extensions(&self) -> Option<Value<'_>> {
        self.extensions.map(|index| self.document.value(index))
    }

    /// The query and operation name as raw JSON, which identifies an operation without decoding it.
    pub(crate) fn raw_query_key(&self) -> (&[u8], &[u8]) {
        let query = match &self.query {
            Some(Query::Sent(index)) => self.document.value(*index).raw(),
            Some(Query::Stored(StoredQuery(json))) => json,
            None => br#""""#,
        };
        (
            query,
            self.operation_name
                .map_or(&[], |name| self.document.value(name).raw()),
        )
    }

    /// Whether it has a document: the client's own, or one that was set.
    pub fn has_query(&self) -> bool {
        self.query.is_some()
    }

    /// Gives it this document, in place of any that the client sent.
    pub fn set_query(&mut self, query: StoredQuery) {
        self.query = Some(Query::Stored(query));
    }

    /// Replaces one member of its JSON by the JSON `value`, which is checked like a client's.
    pub fn set_member(
        &mut self,
        name: &str,
        value: &[u8],
        max_json_depth: usize,
    ) -> Result<(), RequestError> {
        let others = self.json().members().filter(|(key, _)| key != name);
        let others = others.map(|(key, value)| (key, value.raw()));
        let mut body = b"{".to_vec();
        for (key, value) in others.chain([(name.into(), value)]) {
            json::write_string(&mut body, &key);
            body.push(b':');
            body.extend_from_slice(value);
            body.push(b',');
        }
        json::close(&mut body, b'}');
        let mut changed = Self::from_json(body.into(), max_json_depth)?;
        if let Some(Query::Stored(stored)) = &self.query {
            changed.set_query(stored.clone());
        }
        *self = changed;
        Ok(())
    }

    /// The text of its document, or an empty one.
    pub fn query(&self) -> Cow<'_, str> {
        json::decode_string(self.raw_query_key().0)
    }

    /// The operation that it chooses.
    pub fn operation_name(&self) -> Option<Cow<'_, str>> {
        operation_name(self.raw_query_key().1)
    }

    pub(crate) fn value(&self, index: u32) -> Value<'_> {
        self.document.value(index)
    }

    /// Its `variables` object.
    pub fn variables(&self) -> Option<Value<'_>> {
        self.variables.map(|index| self.document.value(index))
    }
}

/// Decodes the name in a [raw key](Request::raw_query_key). Some clients send an empty name for none.
pub(crate) fn operation_name(raw: &[u8]) -> Option<Cow<'_, str>> {
    (!matches!(raw, b"" | b"\"\"")).then(|| json::decode_string(raw))
}

/// The index of a member of the request that is not null, which must be a string or an object as `kind` says.
///
/// It is inlined so that each name is compared as a constant.
#[inline(always)]
fn member(request: Value<'_>, name: &str, kind: Kind) -> Result<Option<u32>, RequestError> {
    match request
        .children()
        .named(name)
        .filter(|value| !value.is_null())
    {
        Some(value) if value.kind() != kind => {
            let expected = if kind == Kind::String {
                "a string"
            } else {
                "an object"
            };
            Err(malformed(format!("`{name}` must be {expected}")))
        }
        value => Ok(value.map(Value::index)),
    }
}

/// Apollo Client and urql cannot add a member beside `query`, so `extensions` may have it instead.
fn read_on_error(
    request: Value<'_>,
    extensions: Option<Value<'_>>,
) -> Result<Option<OnError>, RequestError> {
    let places = [Some(request), extensions].into_iter().flatten();
    let mut values = places.filter_map(|object| object.get("onError"));
    let Some(value) = values.find(|value| !value.is_null()) else {
        return Ok(None);
    };
    match value.as_str().and_then(|name| OnError::from_name(&name)) {
        Some(on_error) => Ok(Some(on_error)),
        None => Err(malformed(
            r#"`onError` must be "NULL", "PROPAGATE" or "HALT""#.into(),
        )),
    }
}

fn malformed(message: String) -> RequestError {
    RequestError::new(StatusCode::BAD_REQUEST, Code::BadRequest, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trimmed_request_keeps_little_more_than_the_text_that_it_needs() {
        let list = format!("[{}0]", "0,".repeat(9999));
        let body = format!(
            r#"{{"extensions":{{"x":{list}}},"query":"q","variables":{{"spare":{list},"ids":{list}}}}}"#
        );
        let request = Request::from_json(body.into(), 8).unwrap();
        let ids = request.variables().unwrap().get("ids").unwrap().index();
        let trimmed = request.trimmed([ids].into_iter()).unwrap();
        let expected =
            format!(r#"{{"query":"q","operationName":null,"variables":{{"ids":{list}}}}}"#);
        assert_eq!(trimmed.document.bytes(), &expected);
        assert!(trimmed.document.weight() < expected.len() + 200);
        assert_eq!(
            trimmed
                .reindexed()
                .unwrap()
                .variables()
                .unwrap()
                .get("ids")
                .unwrap()
                .children()
                .count(),
            10_000
        );
    }
}
